"""The HTML report of a replay."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from flowsoft.history.page import AMBER, BLUE, GREY, INK, RED, Page, plot_text
from flowsoft.history.reader import History
from flowsoft.history.replay.group import Outcome
from flowsoft.history.replay.run import Replay
from flowsoft.history.replay.summary import moment, sentences, span, tables
from flowsoft.history.replay.trend import BAD_BIT, Trend
from flowsoft.physics.arrays import Floats
from flowsoft.physics.regime import Regime

_BAND, _RANGE = "rgba(31,95,168,.16)", "rgba(31,95,168,.35)"
_STATES = {**{int(regime): regime.word for regime in Regime}, BAD_BIT: "bad"}
_COLOURS = {"no_flow": GREY, "normal": GREY, "choked": INK, "reverse": INK, "incipient": AMBER, "bad": INK}

Trace = dict[str, Any]


def html_report(replay: Replay, config: Path, files: Sequence[Path]) -> bytes:
    page = Page(f"Replay of {config.name}")
    page.paragraph(f"flowsoft {version('flowsoft')}, on {', '.join(path.name for path in files)}.")
    for line in sentences(replay):
        page.paragraph(line)
    for table in tables(replay.outcomes):
        if table.rows or table.otherwise:
            page.heading(table.title, 3)
        if table.rows:
            page.table(table.headings, table.rows)
        elif table.otherwise:
            page.paragraph(f"{table.otherwise.capitalize()}.")
    for outcome in replay.outcomes:
        _valve(page, replay.history, outcome)
    return page.html()


def _valve(page: Page, history: History, outcome: Outcome) -> None:
    valve, trend = outcome.valve, outcome.trend
    assert trend is not None
    page.heading(": ".join(filter(None, (valve.name, valve.description))))
    for warning in valve.warnings:
        page.paragraph(warning, is_warning=True)
    if trend.width > history.step > 0:
        page.paragraph(
            f"Each point is the mean over {span(trend.width)}, with every regime that occurred in it."
        )
    _trends(page, history, trend, valve.flow_unit.name)
    if outcome.agreement.samples:
        _against_meter(page, trend, valve.flow_unit.name)
    episodes = sorted(
        ((episode, name) for name, found in outcome.episodes.items() for episode in found.longest),
        key=lambda pair: pair[0].start,
    )
    if episodes:
        is_all = len(episodes) == sum(found.count for found in outcome.episodes.values())
        page.heading("Episodes" if is_all else "The longest episodes", 3)
        page.table(
            ["Alarm", "From", "To", "Duration"],
            (
                [
                    name,
                    moment(history, start),
                    "the end" if end is None else moment(history, end),
                    span(duration),
                ]
                for (duration, start, end), name in episodes
            ),
        )
    if valve.assumptions:
        page.heading("Assumed values", 3)
        for assumption in valve.assumptions:
            page.paragraph(assumption)


def _trends(page: Page, history: History, trend: Trend, unit: str) -> None:
    # Plotly takes milliseconds for the clock as it is shown, and breaks a line at NaN.
    stamps = history.stamps((trend.first + trend.last) / 2).dt.replace_time_zone(None)
    clock = stamps.dt.epoch("ms").to_numpy()
    gaps = np.flatnonzero(trend.first[1:] - trend.last[:-1] > history.max_gap) + 1
    means, times = trend.means, np.insert(clock, gaps, clock[gaps])

    def line(name: str, values: Floats, axis: str, colour: str, **style: object) -> list[Trace]:
        if np.isnan(values).all():
            return []
        y = np.insert(values, gaps, np.nan)
        known = np.pad(~np.isnan(y), 1)
        is_alone = known[1:-1] & ~known[:-2] & ~known[2:]
        shared = {"name": name, "yaxis": axis, "legendgroup": name}
        lines = {"mode": "lines", "line": {"color": colour, "width": 1.3, **style}}
        dots = {"mode": "markers", "marker": {"color": colour, "size": 4}, "showlegend": False}
        return [
            {"x": times, "y": y, **shared, **lines},
            {"x": times[is_alone], "y": y[is_alone], **shared, **dots},
        ]

    def area(name: str, low: Floats, high: Floats, colour: str) -> list[Trace]:
        """One closed outline for each stretch that has values."""
        low, high = np.insert(low, gaps, np.nan), np.insert(high, gaps, np.nan)
        known = np.flatnonzero(~np.isnan(low))
        runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else []
        if not runs:
            return []
        x = np.concatenate([times[[*run, *run[::-1], run[0]]] for run in runs])
        y = np.concatenate([[*low[run], *high[run[::-1]], np.nan] for run in runs])
        style = {"mode": "none", "fill": "toself", "fillcolor": colour, "hoverinfo": "skip"}
        return [{"x": x, "y": y, "name": name, **style}]

    flow, band = means["flow"], means["flow_uncertainty"]
    traces = area("95 % band", flow - band, flow + band, _BAND)
    if trend.width > history.step:
        traces += area("Lowest to highest", trend.lowest_flow, trend.highest_flow, _RANGE)
    traces += [
        *line("Reference", means["reference"], "y", AMBER),
        *line("Flow", flow, "y", BLUE),
        *line("P1", means["p1"], "y2", INK),
        *line("P2", means["p2"], "y2", GREY),
        *line("Vapour pressure", means["vapor_pressure"], "y2", GREY, dash="dot"),
        *line("Opening", means["opening"], "y3", INK),
    ]
    for bit, word in _STATES.items():
        if len(when := clock[trend.seen >> bit & 1 == 1]):
            marker = {
                "symbol": "line-ns-open",
                "size": 9,
                "color": _COLOURS.get(word, RED),
                "line": {"width": 2},
            }
            style = {"mode": "markers", "marker": marker, "showlegend": False, "hoverinfo": "skip"}
            traces.append({"x": when, "y": [word] * len(when), "yaxis": "y4", **style})
    layout = {
        "xaxis": {"type": "date", "anchor": "y4", "title": {"text": history.zone or ""}},
        "yaxis": {"domain": [0.62, 1], "title": {"text": plot_text(f"Flow, {unit}")}},
        "yaxis2": {"domain": [0.38, 0.58], "title": {"text": "kPa absolute"}},
        "yaxis3": {"domain": [0.19, 0.34], "title": {"text": "% open"}},
        "yaxis4": {"domain": [0, 0.15], "type": "category", "dtick": 1},
        "hovermode": "x",
    }
    page.plot(traces, layout, height=760)


def _against_meter(page: Page, trend: Trend, unit: str) -> None:
    flow, reference = trend.means["flow"], trend.means["reference"]
    both = np.concatenate([flow, reference])
    ends = np.array([np.nanmin(both), np.nanmax(both)])
    dots = {"mode": "markers", "marker": {"color": BLUE, "size": 4, "opacity": 0.4}}
    page.heading("Flow against the reference meter", 3)
    page.plot(
        [
            {"x": reference, "y": flow, "name": "Flow", **dots},
            {"x": ends, "y": ends, "name": "Agreement", "mode": "lines", "line": {"color": INK, "width": 1}},
        ],
        {
            "xaxis": {"title": {"text": plot_text(f"Reference, {unit}")}},
            "yaxis": {"title": {"text": plot_text(f"Flow, {unit}")}},
        },
    )
