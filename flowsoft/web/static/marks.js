// States as marks. Only what is abnormal has a colour, and it always has a shape and a word too.

import { h } from "./dom.js";
import { UNKNOWN, words } from "./format.js";

const SHAPES = {
  high: "M1 1h10v10H1z",
  medium: "M6 .5 12 11H0z",
  low: "M6 0l6 6-6 6-6-6z",
  bad: "M2.2.5 6 4.3 9.8.5l1.7 1.7L7.7 6l3.8 3.8-1.7 1.7L6 7.7l-3.8 3.8L.5 9.8 4.3 6 .5 2.2z",
  uncertain: "M6 .5a5.5 5.5 0 1 0 .01 0zM6 2a4 4 0 0 1 0 8z",
};

export const REGIME_TONES = {
  incipient: "low",
  reverse: "low",
  developed: "medium",
  full: "high",
  flashing: "high",
};

const REGIME_NAMES = {
  incipient: "Incipient cavitation",
  developed: "Developed cavitation",
  full: "Full cavitation",
  reverse: "Reverse drop",
};

export const regimeName = (regime) => REGIME_NAMES[regime] ?? words(regime);

export const icon = (tone) =>
  h("svg.icon", { viewBox: "0 0 12 12", "aria-hidden": "true" }, h("path", { d: SHAPES[tone] }));

export const mark = (tone, text, solid = false) =>
  h("span.mark", { class: `${tone} ${solid ? "solid" : ""}` }, icon(tone), text);

const plain = (text) => h("span.quiet", {}, text);

/** The bands of OPC UA's severity, 1 to 1000. */
export function priorityOf(severity) {
  const tone = severity >= 667 ? "high" : severity >= 334 ? "medium" : "low";
  return { tone, name: words(tone) };
}

export function regimeMark({ regime }) {
  if (regime === null) return plain(UNKNOWN);
  return regime in REGIME_TONES ? mark(REGIME_TONES[regime], regimeName(regime)) : plain(regimeName(regime));
}

export function qualityMark({ quality, health }) {
  if (quality !== "good") return mark(quality, words(quality), quality === "bad");
  return health === "normal" ? plain("Good") : mark("uncertain", words(health));
}

export function alarmMarks(alarms) {
  return alarms.map(({ kind, severity, shelved_until: shelved, acknowledged }) =>
    shelved
      ? plain(`${words(kind)} alarm shelved`)
      : mark(priorityOf(severity).tone, `${words(kind)} alarm`, !acknowledged),
  );
}
