"""A calibration as one HTML file."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flowsoft.calibration import summary
from flowsoft.calibration.run import Outcome, SignalOutcome
from flowsoft.calibration.samples import Samples
from flowsoft.calibration.scoring import Score
from flowsoft.calibration.shape import SLOPE_TOLERANCE, slopes
from flowsoft.engine.characteristic import Fits
from flowsoft.physics.arrays import Floats, Indexes
from flowsoft.reports.page import AMBER, BLUE, GREY, INK, RED, Page, plot_text

Trace = dict[str, Any]
Stamps = Callable[[Floats], np.ndarray]

_MOST_POINTS = 3000
_BAND = "rgba(31, 95, 168, 0.15)"
_OPENING = "Opening (% open)"


def html_report(outcome: Outcome, origin: Sequence[str], stamps: Stamps) -> bytes:
    """`origin` says what was read. `stamps` turns the history's seconds into dates."""
    page = Page(f"Calibration of {outcome.samples.valve.name}")
    for warning in summary.warnings(outcome):
        page.paragraph(warning, is_warning=True)
    page.table(*summary.figures(outcome))
    page.paragraph(f"{summary.scoring_method(outcome)} Errors are in % of the meter's mean reading.")
    for role, signal in outcome.signals.items():
        page.heading(f"By {role}")
        _curve(page, signal)
        _slope(page, outcome.samples, signal)
        _residuals(page, outcome.samples, signal, stamps)
        if signal.score is not None and not signal.fitted.is_spots:
            _later(page, outcome.samples, signal.score, stamps)
    page.heading("Data")
    for line in (*origin, *summary.readings_used(outcome)):
        page.paragraph(line)
    return page.html()


def _thinned(rows: Indexes) -> Indexes:
    return rows[:: len(rows) // _MOST_POINTS + 1]


def _line(name: str, x: np.ndarray, y: Floats, colour: str, dash: str = "solid", width: float = 2) -> Trace:
    return {
        "name": name,
        "x": x,
        "y": y,
        "mode": "lines",
        "line": {"color": colour, "dash": dash, "width": width},
    }


def _dots(name: str, x: np.ndarray, y: Floats) -> Trace:
    is_few = len(x) < 200
    marker = {
        "color": INK if is_few else GREY,
        "size": 7 if is_few else 3,
        "opacity": 0.8 if is_few else 0.45,
    }
    return {"name": name, "x": x, "y": y, "mode": "markers", "marker": marker}


def _zone(name: str, x: Floats, low: Floats, high: Floats) -> Trace:
    outline = {"x": np.r_[x, x[::-1]], "y": np.r_[high, low[::-1]]}
    return {
        "name": name,
        **outline,
        "mode": "none",
        "fill": "toself",
        "fillcolor": _BAND,
        "hoverinfo": "skip",
    }


def _axes(x_title: str, y_title: str, x_range: Any = None, y_range: Any = None) -> dict[str, Any]:
    return {
        "showlegend": True,
        "xaxis": {"title": {"text": x_title}, "range": x_range},
        "yaxis": {"title": {"text": y_title}, "range": y_range},
    }


def _points(signal: SignalOutcome, x: np.ndarray, y: Floats) -> list[Trace]:
    sound, wild = (_thinned(np.flatnonzero(signal.fitted.is_outlier == each)) for each in (False, True))
    crosses = {"marker": {"color": RED, "symbol": "x", "size": 5}}
    return [_dots("Readings", x[sound], y[sound])] + [_dots("Outliers", x[wild], y[wild]) | crosses] * bool(
        len(wild)
    )


def _applied(signal: SignalOutcome, travel: Floats) -> tuple[Floats, Floats]:
    """Cv and the band in %, as the service will take them from the stored table."""
    fits = Fits([signal.fit])
    return fits.cv(travel[:, None])[:, 0], fits.band(travel[:, None])[:, 0]


def _curve(page: Page, signal: SignalOutcome) -> None:
    fitted, (low, high) = signal.fitted, signal.fit.range
    opening = np.linspace(0, 100, 401)
    cv, band = _applied(signal, opening / 100)
    plate = fitted.curve.nameplate(opening / 100)
    is_good = (opening >= low) & (opening <= high)
    page.heading("Cv over the opening", 3)
    page.paragraph(
        "Each point is the Cv that one reading of the meter implies, through the valve's own method."
    )
    traces = [
        _zone("95 % band", opening, cv * np.maximum(1 - band / 100, 0), cv * (1 + band / 100)),
        *_points(signal, 100 * fitted.travel, fitted.cv),
        _line("Nameplate", opening, plate, AMBER, "dash"),
        _line("Fit, where Flow is Good", opening, np.where(is_good, cv, np.nan), BLUE, width=3),
    ]
    if not is_good.all():
        traces.append(
            _line("Fit, where Flow is Uncertain", opening, np.where(is_good, np.nan, cv), BLUE, "dot")
        )
    if high - low < 60:  # the readings would be lost in the whole travel
        top = 1.1 * max((cv * (1 + band / 100))[is_good].max(), plate[is_good].max())
        bottom = 0.9 * min(max((cv * (1 - band / 100))[is_good].min(), 0), plate[is_good].min())
        page.plot(traces, _axes(_OPENING, "Cv", [low, high], [bottom, top]), height=420)
    page.plot(traces, _axes(_OPENING, "Cv", [0, 100], [0, 1.15 * max(cv[-1], plate[-1])]), height=420)


def _slope(page: Page, samples: Samples, signal: SignalOutcome) -> None:
    found = slopes(samples.valve.body, signal.fitted.curve)
    if found is None:
        return
    of_what = "ln Cv" if samples.valve.body.characteristic == "equal_percentage" else "Cv"
    page.heading("Slope against the nameplate", 3)
    page.paragraph(
        f"K. Hama (1972) allows the slope of {of_what} to be {100 * SLOPE_TOLERANCE:g} % off the ideal "
        "between 10 and 90 % of travel. Beyond that, suspect the nameplate, the trim, or pipework between "
        "the transmitters."
    )
    opening, one = 100 * found.travel, np.ones(len(found.travel))
    traces = [
        _zone("Hama's tolerance", opening, one - SLOPE_TOLERANCE, one + SLOPE_TOLERANCE),
        _line("Fit", opening, found.ratio, BLUE),
    ]
    page.plot(
        traces, _axes(_OPENING, "Slope / nameplate's", None, [0, max(2, 1.1 * found.ratio.max())]), height=260
    )


def _residuals(page: Page, samples: Samples, signal: SignalOutcome, stamps: Stamps) -> None:
    fitted = signal.fitted
    residuals = 100 * (fitted.cv / _applied(signal, fitted.travel)[0] - 1)
    travel = np.linspace(fitted.travel.min(), fitted.travel.max(), 200)
    _, band = _applied(signal, travel)
    reach = 1.1 * max(float(np.abs(residuals[~fitted.is_outlier]).max()), float(np.quantile(band, 0.95)))
    title, limits = "Meter against fit (%)", [-reach, reach]
    page.heading("Residuals", 3)
    page.paragraph("A pattern over the opening is a fault of the curve; one over time is drift.")
    traces = [_zone("95 % band", 100 * travel, -band, band), *_points(signal, 100 * fitted.travel, residuals)]
    page.plot(traces, _axes(_OPENING, title, None, limits), height=280)
    page.plot(
        _points(signal, stamps(samples.time[fitted.rows]), residuals), _axes("", title, None, limits), 280
    )


def _later(page: Page, samples: Samples, score: Score, stamps: Stamps) -> None:
    shown = _thinned(np.flatnonzero(score.is_counted))
    time = samples.time[score.rows[shown]]
    # No line is drawn across a gap.
    gaps = np.flatnonzero(np.diff(time) > 20 * np.median(np.diff(time))) + 1
    when = stamps(np.insert(time, gaps, time[gaps]))
    meter, flow = (np.insert(each[shown], gaps, np.nan) for each in (samples.meter[score.rows], score.flow))
    page.heading("The last third, by a fit to the rest", 3)
    traces = [_line("Meter", when, meter, GREY, width=1), _line("Inferred", when, flow, BLUE, width=1)]
    page.plot(traces, _axes("", plot_text(f"Flow ({samples.valve.flow_unit.name})")), height=300)
