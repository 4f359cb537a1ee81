// What the record holds: the journal, and the ranking by time in cavitation.

import { alarmName } from "./alarm-table.js";
import { request } from "./api.js";
import { h } from "./dom.js";
import { count, dateTime, duration, fixed } from "./format.js";
import { icon } from "./marks.js";
import { bar, choice, panel, table, valveLink } from "./parts.js";

const SHOWN = 50;
const DONE = {
  acknowledge: "Acknowledged",
  comment: "Comment",
  shelve: "Shelved",
  unshelve: "Unshelved",
  reset_total: "Total reset",
  fill: "Totals filled",
};

/** A query that is repeated every `period` ms, and after `soon` ms once an alarm has changed. */
class Query {
  #asked = -Infinity;
  #revision = null;
  #isBusy = false;

  constructor(app, path, period, soon) {
    Object.assign(this, { app, path, period, soon });
  }

  async update() {
    const { revision } = this.app.status.alarms;
    const patience = revision === this.#revision ? this.period : this.soon;
    if (this.#isBusy || performance.now() - this.#asked < patience) return;
    [this.#isBusy, this.#asked, this.#revision] = [true, performance.now(), revision];
    try {
      [this.answer, this.error] = [await request("GET", this.path), null];
    } catch (error) {
      [this.answer, this.error] = [null, error.message];
    }
    this.#isBusy = false;
    this.app.draw();
  }

  /** The rows as `draw` shows them, or why there are none. */
  show(rows, nothing, draw) {
    if (this.error) return h("p.refusal", {}, icon("bad"), this.error);
    return rows?.length ? draw(rows) : h("p.empty", {}, rows ? nothing : "Reading the record…");
  }
}

const note = ({ comment, until }) => [
  until && ` until ${dateTime(until)}`,
  comment && [" ", h("q", {}, comment)],
];

function episodeTable(episodes) {
  const row = (episode) =>
    h(
      "tr",
      { key: episode.id },
      h("td.time", {}, dateTime(episode.started)),
      h("th", { scope: "row", title: episode.message }, alarmName(episode)),
      h("td.number", { "data-label": "Lasted" }, duration(episode.duration), !episode.ended && " so far"),
      h("td.number", { "data-label": "Worst sigma" }, fixed(episode.worst_sigma, 2)),
      h(
        "td.message",
        {},
        episode.actions.map((done) => h("div", {}, `${DONE[done.verb]} by ${done.user}`, note(done))),
      ),
    );
  const headings = [["Raised"], ["Alarm"], ["Lasted", "number"], ["Worst sigma", "number"], ["Operator"]];
  return table(".stacking", headings, episodes.map(row));
}

function actionTable(actions) {
  const row = (action) =>
    h(
      "tr",
      {},
      h("td.time", {}, dateTime(action.time)),
      h("th", { scope: "row" }, alarmName(action)),
      h("td", {}, action.user),
      h("td.message", {}, DONE[action.verb], note(action)),
    );
  return table(".stacking", [["Time"], ["Alarm"], ["Operator"], ["Action"]], actions.map(row));
}

export class Journal extends Query {
  #part = "episodes";

  constructor(app, valve) {
    super(app, `journal?${new URLSearchParams({ limit: SHOWN, ...(valve && { valve }) })}`, 5000, 900);
  }

  draw() {
    const choose = (part) => {
      this.#part = part;
      this.app.draw();
    };
    const rows = this.answer?.[this.#part];
    return panel(
      ".journal",
      "Journal",
      choice(
        "Journal of",
        [
          ["episodes", "Alarms"],
          ["actions", "Operator actions"],
        ],
        this.#part,
        choose,
      ),
      this.show(rows, "Nothing is recorded yet.", this.#part === "episodes" ? episodeTable : actionTable),
      rows?.length === SHOWN &&
        h("p.footnote", {}, `The newest ${SHOWN}. The command “flowsoft journal” exports them all.`),
    );
  }
}

export class Ranking extends Query {
  constructor(app) {
    super(app, "ranking?limit=20", 15000, 5000); // it reads every valve's record
  }

  draw() {
    const ranks = this.answer?.filter((rank) => rank.cavitation_time > 0);
    const row = ({ valve, cavitation_time: time, episodes, worst_sigma: sigma }) =>
      h(
        "tr",
        { key: valve },
        h("th", { scope: "row" }, valveLink(valve)),
        h("td.number", {}, duration(time), bar(time / ranks[0].cavitation_time)),
        h("td.number", {}, count(episodes)),
        h("td.number", {}, fixed(sigma, 2)),
      );
    const headings = [["Valve"], ["Time", "number"], ["Alarms", "number"], ["Worst sigma", "number"]];
    const content = this.show(ranks, "No valve has cavitated.", () => table("", headings, ranks.map(row)));
    return panel(".ranking", "Most time in cavitation", null, content);
  }
}
