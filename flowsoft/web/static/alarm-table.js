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

export const alarmName = ({ valve, kind }) => (valve ? [valveLink(valve), " ", kind] : h("b", {}, "Source lost"));

function open(app, alarm, verb, { target, fields, needsComment = false }) {
  const comment = h("textarea", { name: "comment", rows: 2, maxlength: 1000, required: needsComment });
  ask({
    title: `${words(verb)}: ${alarm.valve || "lost"} ${alarm.kind}`,
    text: alarm.message,
    verb: words(verb),
    fields: [fields, verb !== "unshelve" && field(needsComment ? "Comment" : "Comment (optional)", comment)],
    async act({ seconds, ...values }) {
      try {
        await request("POST", `alarms/${verb}`, { ...target, ...values, seconds: seconds && Number(seconds) });
      } finally {
        app.refresh();
      }
    },
  });
}

function shelvingTime({ max_shelve: longest }) {
  const times = [...SHELVING_TIMES.filter((seconds) => seconds < longest), longest];
  const name = (seconds) => duration(seconds).replace(/ 00 \w+$/, "");
  return field("For", h("select", { name: "seconds" }, times.map((value) => h("option", { value }, name(value)))));
}

function actions(app, alarm) {
  const event = { event_id: alarm.event_id };
  const condition = { valve: alarm.valve, kind: alarm.kind };
  const offer = (verb, options, attributes) =>
    operatorButton(app, words(verb), () => open(app, alarm, verb, options), attributes);
  return [
    alarm.acknowledged
      ? offer("comment", { target: event, needsComment: true })
      : offer("acknowledge", { target: event }, { class: "primary" }),
    alarm.shelved_until
      ? offer("unshelve", { target: condition })
      : alarm.max_shelve > 0 && offer("shelve", { target: condition, fields: shelvingTime(alarm) }),
  ];
}

function state({ active, acknowledged, shelved_until: until, quality }) {
  return [
    h("div", {}, `${active ? "Active" : "Cleared"}, `, acknowledged ? "acknowledged" : h("b", {}, "unacknowledged")),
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
      h("td", { title: `Severity ${alarm.severity}` }, mark(tone, name, !alarm.acknowledged && !alarm.shelved_until)),
      h("td.time", {}, alarm.raised_at && dateTime(alarm.raised_at)),
      h("th", { scope: "row" }, alarmName(alarm), h("div.quiet", {}, alarm.area)),
      h("td.state", {}, state(alarm)),
      h("td.message", {}, alarm.message, alarm.comment && h("div.quiet", {}, "Comment: ", h("q", {}, alarm.comment))),
      h("td.offers", {}, h("div.actions", {}, actions(app, alarm))),
    );
  };
  return table(".stacking.alarms", HEADINGS, alarms.map(row));
}
