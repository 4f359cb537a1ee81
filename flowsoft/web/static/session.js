// Signing in and out.

import { request } from "./api.js";
import { ask, field } from "./dialog.js";
import { h } from "./dom.js";
import { button } from "./parts.js";

function signIn(app) {
  ask({
    title: "Sign in",
    verb: "Sign in",
    fields: [
      field(
        "User",
        h("input", { name: "user", required: true, autocomplete: "username", autocapitalize: "none" }),
      ),
      field("Password", h("input", { name: "password", type: "password", autocomplete: "current-password" })),
    ],
    async act(credentials) {
      await request("POST", "session", credentials);
      await app.reconnect();
    },
  });
}

function signOut(app) {
  ask({
    title: "Sign out",
    text: () => `You are signed in as ${app.session.user}.`,
    verb: "Sign out",
    async act() {
      await request("DELETE", "session");
      await app.reconnect();
    },
  });
}

export function sessionControl(app) {
  const { user, role, has_users: hasUsers } = app.session ?? {};
  if (!hasUsers) return null;
  return user
    ? h(
        "span.session",
        {},
        `${user} (${role})`,
        button("Sign out", () => signOut(app)),
      )
    : h(
        "span.session",
        {},
        button("Sign in", () => signIn(app)),
      );
}

export const signInNotice = (app) =>
  h(
    "div.empty",
    {},
    h("p", {}, "Sign in to see this plant."),
    button("Sign in", () => signIn(app), { class: "primary" }),
  );

/** A button for something that only an operator may do. */
export function operatorButton(app, text, action, attributes) {
  const disabled = app.lost || !app.session.may_operate;
  return button(text, action, {
    ...attributes,
    key: text,
    disabled,
    title: disabled && "This needs an operator",
  });
}
