"""A calibration as one HTML file."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flowsoft.calibration.curve import FittedCurve
from flowsoft.calibration.run import Outcome, SignalOutcome
from flowsoft.calibration.samples import Samples
from flowsoft.calibration.scoring import Score
from flowsoft.calibration.shape import SLOPE_TOLERANCE, slopes
from flowsoft.calibration.verdict import Summary
from flowsoft.engine.characteristic import Fits
from flowsoft.physics.arrays import Floats, Indexes
from flowsoft.plant.calibration import Fit
from flowsoft.reports.page import AMBER, BLUE, GREY, INK, RED, Page, plot_text
from flowsoft.reports.traces import Trace, area, dots, line
from flowsoft.wording import listed

ToDates = Callable[[Floats], np.ndarray]

_MOST_POINTS = 3000
_OPENING = "Opening (% open)"


def html_report(
    fits: Sequence[tuple[str, Summary, Callable[[Page], None]]], failures: Sequence[str]
) -> bytes:
    """Each fit has a name, a summary, and a function that adds its plots."""
    page = Page(f"Calibration of {listed([name for name, _, _ in fits])}")
    for name, summary, _ in fits:
        page.paragraph(f"{name}: {summary.verdict.sentence}", is_warning=not summary.verdict.is_reliable)
    for failure in failures:
        page.paragraph(failure, is_warning=True)
    for name, summary, plots in fits:
        if len(fits) > 1:
            page.heading(name)
        for warning in summary.warnings:
            page.paragraph(warning, is_warning=True)
        page.table(summary.headings, summary.rows)
        for text in (*summary.notes, "Errors are in % of the reference's mean reading."):
            page.paragraph(text)
        plots(page)
        page.heading("Data", 3)
        for text in summary.data:
            page.paragraph(text)
    return page.html()


def add_plots(page: Page, outcome: Outcome, stamps: ToDates) -> None:
    """`stamps` turns the history's seconds into dates."""
    for role, signal in outcome.signals.items():
        fitted = signal.fitted
        page.heading(f"{outcome.samples.valve.name} by {role}")
        page.heading("Cv over the opening", 3)
        page.paragraph(
            "Each point is the Cv that one reading of the meter implies, through the valve's own method."
        )
        plot_curve(page, fitted.curve, signal.fit, _points(signal, 100 * fitted.travel, fitted.cv))
        _slope(page, outcome.samples, signal)
        _residuals(page, outcome.samples, signal, stamps)
        if signal.score is not None and not fitted.is_spots:
            _later(page, outcome.samples, signal.score, stamps)


def thinned(rows: Indexes) -> Indexes:
    return rows[:: len(rows) // _MOST_POINTS + 1]


def axes(x_title: str, y_title: str, x_range: Any = None, y_range: Any = None) -> dict[str, Any]:
    return {
        "showlegend": True,
        "xaxis": {"title": {"text": x_title}, "range": x_range},
        "yaxis": {"title": {"text": y_title}, "range": y_range},
    }


def _points(signal: SignalOutcome, x: np.ndarray, y: Floats) -> list[Trace]:
    sound, wild = (thinned(np.flatnonzero(signal.fitted.is_outlier == each)) for each in (False, True))
    colour, size, opacity = (INK, 7, 0.8) if len(sound) < 200 else (GREY, 3, 0.45)
    traces = [dots("Readings", x[sound], y[sound], colour, size=size, opacity=opacity)]
    if len(wild):
        traces.append(dots("Outliers", x[wild], y[wild], RED, symbol="x", size=5))
    return traces


def _applied(fit: Fit, travel: Floats) -> tuple[Floats, Floats]:
    """Cv and the band in %, as the service will take them from the stored table."""
    fits = Fits([fit])
    return fits.cv(travel[:, None])[:, 0], fits.band(travel[:, None])[:, 0]


def plot_curve(page: Page, curve: FittedCurve, fit: Fit, points: Sequence[Trace]) -> None:
    low, high = fit.range
    opening = np.linspace(0, 100, 401)
    cv, band = _applied(fit, opening / 100)
    plate = curve.nameplate(opening / 100)
    lowest, highest = cv * np.maximum(1 - band / 100, 0), cv * (1 + band / 100)
    is_good = (opening >= low) & (opening <= high)
    traces = [
        area("95 % band", opening, lowest, highest),
        *points,
        line("Nameplate", opening, plate, AMBER, dash="dash"),
        line("Fit, where Flow is Good", opening, np.where(is_good, cv, np.nan), BLUE, width=3),
    ]
    if not is_good.all():
        extension = np.where(is_good, np.nan, cv)
        traces.append(line("Fit, where Flow is Uncertain", opening, extension, BLUE, dash="dot"))
    if high - low < 60:  # the readings would be lost in the whole travel
        top = 1.1 * max(highest[is_good].max(), plate[is_good].max())
        bottom = 0.9 * min(lowest[is_good].min(), plate[is_good].min())
        page.plot(traces, axes(_OPENING, "Cv", [low, high], [bottom, top]), height=420)
    page.plot(traces, axes(_OPENING, "Cv", [0, 100], [0, 1.15 * max(cv[-1], plate[-1])]), height=420)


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
    page.plot(traces, axes(_OPENING, "Slope / nameplate's", None, limits), height=260)


def _residuals(page: Page, samples: Samples, signal: SignalOutcome, stamps: ToDates) -> None:
    fitted = signal.fitted
    residuals = 100 * (fitted.cv / _applied(signal.fit, fitted.travel)[0] - 1)
    travel = np.linspace(fitted.travel.min(), fitted.travel.max(), 200)
    _, band = _applied(signal.fit, travel)
    reach = 1.1 * max(float(np.abs(residuals[~fitted.is_outlier]).max()), float(np.quantile(band, 0.95)))
    title, limits = "Meter against fit (%)", [-reach, reach]
    page.heading("Residuals", 3)
    page.paragraph("A pattern over the opening is a fault of the curve; one over time is drift.")
    traces = [area("95 % band", 100 * travel, -band, band), *_points(signal, 100 * fitted.travel, residuals)]
    page.plot(traces, axes(_OPENING, title, None, limits), height=280)
    traces = _points(signal, stamps(samples.time[fitted.rows]), residuals)
    page.plot(traces, axes("", title, None, limits), height=280)


def _later(page: Page, samples: Samples, score: Score, stamps: ToDates) -> None:
    shown = thinned(np.flatnonzero(score.is_counted))
    time = samples.time[score.rows[shown]]
    # No line is drawn across a gap.
    gaps = np.flatnonzero(np.diff(time) > 20 * np.median(np.diff(time))) + 1
    when = stamps(np.insert(time, gaps, time[gaps]))
    meter, flow = (np.insert(each[shown], gaps, np.nan) for each in (samples.meter[score.rows], score.flow))
    page.heading("The last third, by a fit to the rest", 3)
    traces = [line("Meter", when, meter, GREY, width=1), line("Inferred", when, flow, BLUE, width=1)]
    page.plot(traces, axes("", plot_text(f"Flow ({samples.valve.flow_unit.name})")), height=300)
