// Standing alarms, and what an operator can do about them.

import { request } from "./api.js";
import { ask, field } from "./dialog.js";
import { h } from "./dom.js";
import { dateTime, duration, words } from "./format.js";
import { mark, priorityOf } from "./marks.js";
import { table, valveLink } from "./parts.js";
import { operatorButton } from "./session.js";

const HEADINGS = [["Priority"], ["Raised"], ["Alarm"], ["State"], ["Message"], ["Action", "number"]];
const SHELVING_TIMES = [900, 3600, 7200, 14400, 28800, 86400, 604800];

export const alarmName = ({ valve, kind }) =>
  valve ? [valveLink(valve), " ", kind] : h("b", {}, "Source lost");

const commentField = (required) =>
  field(
    required ? "Comment" : "Comment (optional)",
    h("textarea", { name: "comment", rows: 2, maxlength: 1000, required }),
  );

function open(app, seen, verb, fields) {
  let alarm = seen;
  ask({
    title: `${words(verb)}: ${alarm.valve || "lost"} ${alarm.kind}`,
    text: () => alarm.message,
    verb: words(verb),
    fields,
    async act({ seconds, comment }) {
      const { event_id, valve, kind } = alarm;
      const target = verb.endsWith("shelve") ? { valve, kind } : { event_id };
      try {
        await request("POST", `alarms/${verb}`, { ...target, comment, seconds: seconds && Number(seconds) });
      } finally {
        // If the alarm changed meanwhile, the operator now sees how, and can repeat without typing again.
        alarm = app.latest(alarm);
        app.refresh();
      }
    },
  });
}

/** For a flood. It takes only the alarms that were on the page when the button was pressed. */
export function acknowledgeAll(app, alarms) {
  const unacknowledged = alarms.filter((alarm) => !alarm.acknowledged);
  const question = (waiting) => ({
    title: `Acknowledge ${waiting.length} alarms`,
    text: () => "These are the unacknowledged alarms on this page.",
    verb: "Acknowledge",
    fields: commentField(false),
    async act({ comment }) {
      let changed = 0;
      // Each leaves the list once it is dealt with, so a second try after a failure takes only the rest.
      for (; waiting.length; waiting.shift()) {
        const { event_id } = waiting[0];
        await request("POST", "alarms/acknowledge", { event_id, comment }).catch((error) => {
          if (error.status !== 409) throw error;
          changed++;
        });
      }
      app.refresh();
      if (changed) throw new Error(`${changed} changed meanwhile and were left. See the list again.`);
    },
  });
  return (
    unacknowledged.length > 1 &&
    operatorButton(app, "Acknowledge page", () => ask(question([...unacknowledged])))
  );
}

function shelvingTime({ max_shelve: longest }) {
  const times = [...SHELVING_TIMES.filter((seconds) => seconds < longest), longest];
  const name = (seconds) => duration(seconds).replace(/ 00 \w+$/, "");
  return field(
    "For",
    h(
      "select",
      { name: "seconds" },
      times.map((value) => h("option", { value }, name(value))),
    ),
  );
}

function actions(app, alarm) {
  const offer = (verb, fields, attributes) =>
    operatorButton(app, words(verb), () => open(app, alarm, verb, fields), attributes);
  return [
    alarm.acknowledged
      ? offer("comment", commentField(true))
      : offer("acknowledge", commentField(false), { class: "primary" }),
    alarm.shelved_until ? offer("unshelve") : offer("shelve", [shelvingTime(alarm), commentField(false)]),
  ];
}

function state({ active, acknowledged, shelved_until: until, quality }) {
  return [
    h(
      "div",
      {},
      `${active ? "Active" : "Cleared"}, `,
      acknowledged ? "acknowledged" : h("b", {}, "unacknowledged"),
    ),
    until && h("div.quiet", {}, `Shelved until ${dateTime(until)}`),
    quality === "bad" && mark("bad", "Held: inputs are Bad"),
  ];
}

export function alarmTable(app, alarms) {
  const row = (alarm) => {
    const { tone, name } = priorityOf(alarm.severity);
    return h(
      "tr",
      { key: `${alarm.kind}/${alarm.valve}`, class: alarm.shelved_until && "shelved" },
      h(
        "td",
        { title: `Severity ${alarm.severity}` },
        mark(tone, name, !alarm.acknowledged && !alarm.shelved_until),
      ),
      h("td.time", {}, alarm.raised_at && dateTime(alarm.raised_at)),
      h("th", { scope: "row" }, alarmName(alarm), h("div.quiet", {}, alarm.area)),
      h("td.state", {}, state(alarm)),
      h(
        "td.message",
        {},
        alarm.message,
        alarm.comment && h("div.quiet", {}, "Comment: ", h("q", {}, alarm.comment)),
      ),
      h("td.offers", {}, h("div.actions", {}, actions(app, alarm))),
    );
  };
  return table(".stacking.alarms", HEADINGS, alarms.map(row));
}
