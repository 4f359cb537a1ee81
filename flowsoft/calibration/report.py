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
from flowsoft.reports.traces import Trace, area, dots, line

ToDates = Callable[[Floats], np.ndarray]

_MOST_POINTS = 3000
_OPENING = "Opening (% open)"


def html_report(outcome: Outcome, origin: Sequence[str], stamps: ToDates) -> bytes:
    """`origin` says what was read. `stamps` turns the history's seconds into dates."""
    page = Page(f"Calibration of {outcome.samples.valve.name}")
    for warning in summary.warnings(outcome):
        page.paragraph(warning, is_warning=True)
    page.table(*summary.figures(outcome))
    page.paragraph(f"{summary.scoring_method(outcome)} Errors are in % of the meter's mean reading.")
    for text in summary.fitted_loss(outcome):
        page.paragraph(text)
    for role, signal in outcome.signals.items():
        page.heading(f"By {role}")
        _curve(page, signal)
        _slope(page, outcome.samples, signal)
        _residuals(page, outcome.samples, signal, stamps)
        if signal.score is not None and not signal.fitted.is_spots:
            _later(page, outcome.samples, signal.score, stamps)
    page.heading("Data")
    for text in (*origin, *summary.readings_used(outcome)):
        page.paragraph(text)
    return page.html()


def _thinned(rows: Indexes) -> Indexes:
    return rows[:: len(rows) // _MOST_POINTS + 1]


def _axes(x_title: str, y_title: str, x_range: Any = None, y_range: Any = None) -> dict[str, Any]:
    return {
        "showlegend": True,
        "xaxis": {"title": {"text": x_title}, "range": x_range},
        "yaxis": {"title": {"text": y_title}, "range": y_range},
    }


def _points(signal: SignalOutcome, x: np.ndarray, y: Floats) -> list[Trace]:
    sound, wild = (_thinned(np.flatnonzero(signal.fitted.is_outlier == each)) for each in (False, True))
    colour, size, opacity = (INK, 7, 0.8) if len(sound) < 200 else (GREY, 3, 0.45)
    traces = [dots("Readings", x[sound], y[sound], colour, size=size, opacity=opacity)]
    if len(wild):
        traces.append(dots("Outliers", x[wild], y[wild], RED, symbol="x", size=5))
    return traces


def _applied(signal: SignalOutcome, travel: Floats) -> tuple[Floats, Floats]:
    """Cv and the band in %, as the service will take them from the stored table."""
    fits = Fits([signal.fit])
    return fits.cv(travel[:, None])[:, 0], fits.band(travel[:, None])[:, 0]


def _curve(page: Page, signal: SignalOutcome) -> None:
    fitted, (low, high) = signal.fitted, signal.fit.range
    opening = np.linspace(0, 100, 401)
    cv, band = _applied(signal, opening / 100)
    plate = fitted.curve.nameplate(opening / 100)
    lowest, highest = cv * np.maximum(1 - band / 100, 0), cv * (1 + band / 100)
    is_good = (opening >= low) & (opening <= high)
    page.heading("Cv over the opening", 3)
    page.paragraph(
        "Each point is the Cv that one reading of the meter implies, through the valve's own method."
    )
    traces = [
        area("95 % band", opening, lowest, highest),
        *_points(signal, 100 * fitted.travel, fitted.cv),
        line("Nameplate", opening, plate, AMBER, dash="dash"),
        line("Fit, where Flow is Good", opening, np.where(is_good, cv, np.nan), BLUE, width=3),
    ]
    if not is_good.all():
        extension = np.where(is_good, np.nan, cv)
        traces.append(line("Fit, where Flow is Uncertain", opening, extension, BLUE, dash="dot"))
    if high - low < 60:  # the readings would be lost in the whole travel
        top = 1.1 * max(highest[is_good].max(), plate[is_good].max())
        bottom = 0.9 * min(lowest[is_good].min(), plate[is_good].min())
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
        area("Hama's tolerance", opening, one - SLOPE_TOLERANCE, one + SLOPE_TOLERANCE),
        line("Fit", opening, found.ratio, BLUE),
    ]
    limits = [0, max(2, 1.1 * found.ratio.max())]
    page.plot(traces, _axes(_OPENING, "Slope / nameplate's", None, limits), height=260)


def _residuals(page: Page, samples: Samples, signal: SignalOutcome, stamps: ToDates) -> None:
    fitted = signal.fitted
    residuals = 100 * (fitted.cv / _applied(signal, fitted.travel)[0] - 1)
    travel = np.linspace(fitted.travel.min(), fitted.travel.max(), 200)
    _, band = _applied(signal, travel)
    reach = 1.1 * max(float(np.abs(residuals[~fitted.is_outlier]).max()), float(np.quantile(band, 0.95)))
    title, limits = "Meter against fit (%)", [-reach, reach]
    page.heading("Residuals", 3)
    page.paragraph("A pattern over the opening is a fault of the curve; one over time is drift.")
    traces = [area("95 % band", 100 * travel, -band, band), *_points(signal, 100 * fitted.travel, residuals)]
    page.plot(traces, _axes(_OPENING, title, None, limits), height=280)
    traces = _points(signal, stamps(samples.time[fitted.rows]), residuals)
    page.plot(traces, _axes("", title, None, limits), height=280)


def _later(page: Page, samples: Samples, score: Score, stamps: ToDates) -> None:
    shown = _thinned(np.flatnonzero(score.is_counted))
    time = samples.time[score.rows[shown]]
    # No line is drawn across a gap.
    gaps = np.flatnonzero(np.diff(time) > 20 * np.median(np.diff(time))) + 1
    when = stamps(np.insert(time, gaps, time[gaps]))
    meter, flow = (np.insert(each[shown], gaps, np.nan) for each in (samples.meter[score.rows], score.flow))
    page.heading("The last third, by a fit to the rest", 3)
    traces = [line("Meter", when, meter, GREY, width=1), line("Inferred", when, flow, BLUE, width=1)]
    page.plot(traces, _axes("", plot_text(f"Flow ({samples.valve.flow_unit.name})")), height=300)
