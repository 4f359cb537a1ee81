// The one dialog: it asks, acts, and stays open with the reason if the action is refused.

import { h, render } from "./dom.js";
import { icon } from "./marks.js";
import { button } from "./parts.js";

const dialog = document.getElementById("dialog");

export const field = (label, control) => h("label.field", {}, h("span", {}, label), control);

/** `act` is given the fields' values by name. `text` is a function, since a refusal may change it. */
export function ask({ title, text, fields, verb, act }) {
  async function submit(event) {
    event.preventDefault();
    const values = Object.fromEntries(new FormData(event.target));
    draw({ busy: true });
    try {
      await act(values);
      dialog.close();
    } catch (error) {
      draw({ error: error.message });
    }
  }

  function draw({ busy = false, error }) {
    const actions = [
      button("Cancel", () => dialog.close()),
      h("button.primary", { type: "submit", disabled: busy }, verb),
    ];
    const form = h(
      "form",
      { onsubmit: submit },
      h("h2", { id: "dialog-title" }, title),
      text && h("p", {}, text()),
      fields,
      h("p.refusal", { role: "alert" }, error && [icon("bad"), error]),
      h("div.actions", {}, actions),
    );
    render(dialog, form);
  }

  render(dialog);
  draw({});
  dialog.showModal();
}

// A password does not stay in the page. The event comes late, when the next question may be open.
dialog.addEventListener("close", () => dialog.open || render(dialog));
