"""One valve over time: flow, pressures, opening and regime, on one axis."""

import numpy as np

from flowsoft.history.history import History
from flowsoft.physics.arrays import Floats
from flowsoft.physics.regime import Regime
from flowsoft.replay.formats import iso_text
from flowsoft.replay.trend import BAD_BIT, PlotData
from flowsoft.reports.page import AMBER, BLUE, GREY, INK, RED, Page, plot_text
from flowsoft.reports.traces import Trace, area, dots, line

_STATES = {**{int(regime): regime.word for regime in Regime}, BAD_BIT: "bad"}
_COLOURS = {"no_flow": GREY, "normal": GREY, "choked": INK, "reverse": INK, "incipient": AMBER, "bad": INK}
_MARKED_GAPS = 100


class _Timeline:
    """The trend's points, and an empty one in each gap, at which a line breaks."""

    def __init__(self, history: History, trend: PlotData) -> None:
        pauses = trend.first[1:] - trend.last[:-1]
        self._gaps = np.flatnonzero(pauses > history.max_gap) + 1
        self.is_packed = pauses[self._gaps - 1].sum() > history.duration / 2
        middles = (trend.first + trend.last) / 2
        times = np.insert(middles, self._gaps, (middles[self._gaps - 1] + middles[self._gaps]) / 2)
        stamps = history.stamps(times).dt.replace_time_zone(None)  # Plotly knows no zones
        self.axis: dict[str, object] = {"type": "date"}
        self._x = stamps.dt.epoch("ms").to_numpy()
        if self.is_packed:
            self._x = iso_text(stamps, history.tick).str.replace("T", "<br>").to_numpy()
            self.axis = {"type": "category", "categoryarray": self._x, "nticks": 8, "showgrid": False}

    def _spaced(self, values: Floats) -> Floats:
        return np.insert(values, self._gaps, np.nan)

    def gap_marks(self) -> list[dict[str, object]]:
        if not self.is_packed or len(self._gaps) > _MARKED_GAPS:
            return []
        places = self._gaps + np.arange(len(self._gaps))
        mark = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"color": GREY, "width": 0.5}}
        return [{"x0": place, "x1": place, **mark} for place in places.tolist()]

    def line(self, name: str, values: Floats, axis: str, colour: str, **style: object) -> list[Trace]:
        if np.isnan(values).all():
            return []
        y = self._spaced(values)
        known = np.pad(~np.isnan(y), 1)
        is_alone = known[1:-1] & ~known[:-2] & ~known[2:]  # a line would not show it
        group = {"yaxis": axis, "legendgroup": name}
        return [
            line(name, self._x, y, colour, 1.3, **style) | group,
            dots(name, self._x[is_alone], y[is_alone], colour, size=4) | group | {"showlegend": False},
        ]

    def area(self, name: str, low: Floats, high: Floats, **style: float) -> list[Trace]:
        low, high = self._spaced(low), self._spaced(high)
        return [] if np.isnan(low).all() else [area(name, self._x, low, high, **style)]

    def ticks(self, word: str, is_seen: Floats, axis: str) -> list[Trace]:
        x = self._x[self._spaced(is_seen) == 1]
        marker = {"symbol": "line-ns-open", "size": 9, "color": _COLOURS.get(word, RED), "line": {"width": 2}}
        style = {"mode": "markers", "marker": marker, "showlegend": False, "hoverinfo": "skip"}
        return [{"x": x, "y": [word] * len(x), "yaxis": axis, **style}] if len(x) else []


def plot_trend(page: Page, history: History, trend: PlotData, unit: str) -> None:
    timeline, means = _Timeline(history, trend), trend.means
    if timeline.is_packed:
        page.paragraph("Most of this period is gaps, so the axis of time leaves them out.")
    flow, band = means["flow"], means["flow_uncertainty"]
    traces = timeline.area("95 % band", flow - band, flow + band)
    if trend.width > history.step:
        traces += timeline.area("Lowest to highest", trend.lowest_flow, trend.highest_flow, opacity=0.35)
    traces += [
        *timeline.line("Reference", means["reference"], "y", AMBER),
        *timeline.line("Flow", flow, "y", BLUE),
        *timeline.line("P1", means["inlet_pressure"], "y2", INK),
        *timeline.line("P2", means["outlet_pressure"], "y2", GREY),
        *timeline.line("Vapour pressure", means["vapor_pressure"], "y2", GREY, dash="dot"),
        *timeline.line("Opening", means["opening"], "y3", INK),
    ]
    for bit, word in _STATES.items():
        traces += timeline.ticks(word, (trend.seen >> bit & 1).astype(float), "y4")
    layout = {
        "xaxis": {**timeline.axis, "anchor": "y4", "title": {"text": history.zone or ""}},
        "yaxis": {"domain": [0.62, 1], "title": {"text": plot_text(f"Flow, {unit}")}},
        "yaxis2": {"domain": [0.38, 0.58], "title": {"text": "kPa absolute"}},
        "yaxis3": {"domain": [0.19, 0.34], "title": {"text": "% open"}},
        "yaxis4": {"domain": [0, 0.15], "type": "category", "dtick": 1},
        "shapes": timeline.gap_marks(),
        "hovermode": "x",
    }
    page.plot(traces, layout, height=760)
