"""The plots of a joint fit."""

import numpy as np

from flowsoft.calibration.joint.run import JointOutcome
from flowsoft.calibration.report import ToDates, axes, plot_curve, thinned
from flowsoft.reports.page import BLUE, GREY, RED, Page, plot_text
from flowsoft.reports.traces import dots


def add_plots(page: Page, outcome: JointOutcome, stamps: ToDates) -> None:
    samples, windows, at = outcome.samples, outcome.windows, outcome.fit.at
    when, name = stamps(windows.mean @ samples.time), "Meter" if samples.gained is None else "Tank's balance"
    sound, wild = (thinned(np.flatnonzero(outcome.fit.is_outlier == each)) for each in (False, True))
    traces = [
        dots(name, when[sound], windows.reference[sound], GREY, size=5),
        dots("Fit", when[sound], at.flow[sound], BLUE, size=3),
        dots("Left out", when[wild], windows.reference[wild], RED, symbol="x", size=5),
    ]
    page.heading("Mean flows, by the reference and by the fit", 3)
    page.plot(traces, axes("", plot_text(f"Flow ({samples.unit.name})")), height=320)
    page.heading("Residuals", 3)
    page.paragraph("A pattern over time is drift, or a stream that the configuration lacks.")
    misses = 100 * at.misses * windows.roughness
    page.plot(
        [dots(name, when[sound], misses[sound], GREY, size=4)], axes("", "Reference against fit (%)"), 280
    )
    for member in outcome.members:
        page.heading(f"{member.valve.name}: Cv over the opening", 3)
        plot_curve(page, member.fitted.curve, member.fit, [])
