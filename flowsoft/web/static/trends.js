// One valve's flow, pressures and opening over time, with one cursor through all three.

import { h } from "./dom.js";
import { fixed, flowDecimals, pressureDecimals, referenceName, timeOfDay, unit } from "./format.js";
import { choice, panel } from "./parts.js";
import { bandPath, chart, extent, linePath, roundAxis, swatch } from "./plot.js";

// seconds shown: [name, the service's history that covers it, seconds between ticks]
const WINDOWS = new Map([
  [300, ["5 min", "hour", 60]],
  [3600, ["1 hour", "hour", 600]],
  [86400, ["24 hours", "day", 10800]],
]);
const KEPT = { hour: 3600, day: 86400 };

export class Trends {
  #seconds = 300;
  #cursor = null; // a reading of the service's clock
  history = { clock: [] };

  constructor(app) {
    this.app = app;
  }

  get span() {
    return WINDOWS.get(this.#seconds)[1];
  }

  receive({ is_whole: isWhole, step, columns }) {
    this.step = step;
    const old = isWhole
      ? 0
      : this.history.clock.filter((at) => at < this.app.status.clock - KEPT[this.span]).length;
    const joined = ([key, values]) => [key, isWhole ? values : this.history[key].slice(old).concat(values)];
    this.history = Object.fromEntries(Object.entries(columns).map(joined));
  }

  /** The history of the last `seconds`. */
  last(seconds) {
    const first = this.history.clock.filter((at) => at < this.app.status.clock - seconds).length;
    return Object.fromEntries(
      Object.entries(this.history).map(([key, values]) => [key, values.slice(first)]),
    );
  }

  #dateAt(clock) {
    return new Date(Date.parse(this.app.status.time) + 1000 * (clock - this.app.status.clock));
  }

  #timeAxis() {
    const [high, every] = [this.app.status.clock, WINDOWS.get(this.#seconds)[2]];
    const now = this.#dateAt(high);
    const sinceTick = (now.getTime() / 1000 - 60 * now.getTimezoneOffset()) % every;
    const ticks = [];
    for (let at = high - sinceTick; at > high - this.#seconds; at -= every) {
      ticks.unshift([at, timeOfDay(this.#dateAt(at + 0.5), false)]);
    }
    return { low: high - this.#seconds, high, ticks };
  }

  #events(valueAt) {
    const now = this.app.status.clock;
    const moveTo = (clock) => {
      this.#cursor = clock === null ? null : Math.min(now, Math.max(now - this.#seconds, clock));
      this.app.draw();
    };
    return {
      tabindex: 0,
      onpointermove: (event) => moveTo(valueAt(event)),
      onpointerdown: (event) => moveTo(valueAt(event)),
      onpointerleave: (event) => event.pointerType === "mouse" && moveTo(null),
      onblur: () => setTimeout(moveTo, 0, null),
      onkeydown: ({ key }) => {
        const way = { ArrowLeft: -1, ArrowRight: 1 }[key];
        if (way) moveTo((this.#cursor ?? now) + (way * this.#seconds) / 60);
        else if (key === "Escape") moveTo(null);
      },
    };
  }

  /** series: {name, style, values, text(value)}, or with {lows, highs} to draw `values` as a band */
  #chart(id, title, height, yAxis, clock, series) {
    const place =
      this.#cursor === null ? -1 : clock.findIndex((at) => Math.abs(at - this.#cursor) <= this.step * 0.75);
    const legend = series.map(({ name, style, values, text }) =>
      h(
        "span.key",
        {},
        swatch(style),
        name,
        this.#cursor !== null && text && h("b", {}, text(values[place] ?? null)),
      ),
    );
    const draw = (x, y) => [
      series.map(({ style, values, lows, highs }) => {
        const at = (index) => x(clock[index]);
        return h(`path.${style}`, { d: lows ? bandPath(lows, highs, at, y) : linePath(values, at, y) });
      }),
      this.#cursor !== null && h("path.cursor", { d: `M${x(this.#cursor)} 0V${height}` }),
    ];
    const events = (valueAt) => this.#events(valueAt);
    return [
      h("div.legend", {}, h("h3", {}, title), legend),
      chart({ id, label: `Trend of ${title}`, height, xAxis: this.#timeAxis(), yAxis, draw, events }),
    ];
  }

  #flow(valve, { clock, flow, flow_uncertainty: band, reference, quality }) {
    const edge = (sign) =>
      flow.map((value, at) =>
        value === null || band[at] === null ? null : Math.max(0, value + sign * band[at]),
      );
    const [lows, highs] = [edge(-1), edge(1)];
    const doubtful = flow.map((value, at) => (quality[at] > 0 ? value : null));
    // A band that has grown wide may leave the chart; it must not flatten the line.
    const capped = highs.map((high, at) =>
      high === null ? null : Math.min(high, flow[at] + valve.full_scale / 4),
    );
    const range = extent([flow, lows, capped, reference ?? []], valve.full_scale / 20 || 1);
    const axis = roundAxis(range, unit(valve.flow_unit), 5);
    // A short gap is narrower than a pixel, so each is shaded. A line along the axis would read as no flow.
    const bad = (level) => flow.map((value, at) => (value === null && quality[at] !== null ? level : null));
    const ifAny = (name, style, values, shape) =>
      values.some((value) => value !== null) && { name, style, values, ...shape };
    const text = (value) => fixed(value, flowDecimals(valve));
    const series = [
      { name: "95 % band", style: "band", values: band, lows, highs, text: (value) => `± ${text(value)}` },
      reference && { name: referenceName(valve), style: "second", values: reference, text },
      { name: "Inferred", style: "line", values: flow, text },
      ifAny("Uncertain", "doubtful", doubtful),
      ifAny("Bad", "outage", bad(0), { lows: bad(axis.low), highs: bad(axis.high) }),
    ];
    return this.#chart("flow-trend", "Flow", 256, axis, clock, series.filter(Boolean));
  }

  #pressures(valve, { clock, p1, p2 }) {
    const { gauge } = valve;
    const text = (value) => fixed(value, pressureDecimals(valve));
    const [, highest] = extent([p1, p2], 0);
    const range = extent([p1, p2], Math.max(Math.abs(highest) / 10, gauge.per_kpa));
    return this.#chart("pressure-trend", "Pressure", 184, roundAxis(range, unit(gauge.unit)), clock, [
      { name: "P1", style: "line", values: p1, text },
      { name: "P2", style: "second", values: p2, text },
    ]);
  }

  #opening({ clock, opening }) {
    return this.#chart("opening-trend", "Opening", 140, roundAxis(extent([opening], 10), "%", 3), clock, [
      { name: "Travel", style: "line", values: opening, text: (value) => fixed(value, 1) },
    ]);
  }

  draw(valve) {
    const shown = this.last(this.#seconds + this.step);
    const choose = (seconds) => {
      this.#seconds = seconds;
      this.app.refresh();
    };
    const tools = [
      h("span.quiet", {}, this.#cursor !== null && `At ${timeOfDay(this.#dateAt(this.#cursor))}`),
      choice(
        "Period",
        [...WINDOWS].map(([seconds, [name]]) => [seconds, name]),
        this.#seconds,
        choose,
      ),
    ];
    return panel(
      ".trends",
      "Trends",
      tools,
      this.#flow(valve, shown),
      !valve.valves && [this.#pressures(valve, shown), this.#opening(shown)],
    );
  }
}
