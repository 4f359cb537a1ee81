"""The line around one valve at one operating point: the pressure along it, and the installed curve."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowsoft.api.sheet import column, cv_curve
from flowsoft.engine.line import Walk
from flowsoft.engine.model import Family, Model
from flowsoft.engine.results import AssetResults
from flowsoft.physics.arrays import Floats, floats, for_each_array
from flowsoft.physics.constants import KPA
from flowsoft.plant.line import RatedLoss, Restriction, Side
from flowsoft.plant.reasons import MODEL
from flowsoft.plant.valve import Valve

_CURVE_POINTS = 21


class Station(NamedTuple):
    """A step along the line, and the pressure after it. In kPa."""

    name: str
    change: float  # NaN at the start
    pressure: float  # absolute
    equation: str


class InstalledCurve(NamedTuple):
    """At the present p1, p2, levels and speed."""

    opening: Floats  # %
    inherent: Floats  # Cv, in % of that wide open
    installed: Floats  # flow, in % of the most; NaN where the model has none
    flow: Floats  # in the valve's unit


class LineSheet(NamedTuple):
    stations: list[Station]  # from p1 to p2
    curve: InstalledCurve
    authority: float  # the valve's drop when wide open, over its drop with no flow
    share: float  # the same at the present opening


@np.errstate(all="ignore")
def line_sheet(valve: Valve, results: AssetResults) -> LineSheet | None:
    """None without a line, or while an input is Bad. Where the model has no flow, the line may show why."""
    if valve.line is None or (np.isnan(results.flow) and not results.reasons.get(MODEL)):
        return None
    at = column(results.point)
    now = Family([valve]).work(floats([[results.cv]]) * ~at.is_stopped, at)
    if np.isnan(now.p1 + now.p2).item():
        return None
    upstream, downstream = (for_each_array(lambda part: part.item() / KPA, walk) for walk in now.walks)
    # A falling column that has parted gains less than its weight.
    downstream = downstream._replace(height=downstream.height + now.p2.item() / KPA - downstream.flange)
    is_liquid = valve.phase == "liquid"
    steps = [
        *_steps(valve.line.upstream, upstream, is_liquid, 1),
        ("Valve", (now.p2 - now.p1).item() / KPA, "P2 - P1"),
        *reversed(list(_steps(valve.line.downstream, downstream, is_liquid, -1))),
    ]
    stations = [Station("p1", np.nan, float(upstream.known), "")]
    for name, change, equation in steps:
        stations.append(Station(name, change, stations[-1].pressure + change, equation))

    opening, cv = (each[:: len(each) // (_CURVE_POINTS - 1)] for each in cv_curve(valve))
    along = for_each_array(lambda part: part.repeat(len(opening), axis=0), at)
    model = Model([valve])
    swept = model.at_cv(cv[:, None], along._replace(travel=opening[:, None] / 100))
    flow = model.flow_units.from_mass(swept.mass_flow, swept)[:, 0]
    curve = InstalledCurve(opening, 100 * cv / cv[-1], 100 * flow / np.fmax.reduce(flow), flow)
    authority, share = (swept.drop / swept.drive)[-1, 0], ((now.p1 - now.p2) / now.drive).item()
    return LineSheet(stations, curve, *((float(authority), share) if (flow > 0).any() else (np.nan, np.nan)))


def _steps(side: Side, walk: Walk, is_liquid: bool, sign: int) -> Iterator[tuple[str, float, str]]:
    """From the known point to the valve; `sign` is -1 where that is against the flow."""
    rises = []
    if side.elevation is not None:
        rises.append(("Height", sign * float(walk.height), "rho g (elevation + level)"))
    if side.pump is not None:
        rises.append(("Pump", float(walk.pump), "rho g n^2 H(Q / n)"))
    yield from reversed(rises) if walk.height < 0 else rises  # a pump stands at the lowest place
    if isinstance(side.loss, RatedLoss):
        yield "Loss", sign * float(walk.loss), "drop (W / at)^2 rho0 / rho"
    elif isinstance(side.loss, Restriction):
        yield "Loss", sign * float(walk.loss), "(W / Av)^2 / rho" if is_liquid else "W = Av Y sqrt(x P rho)"
    elif side.loss is not None:
        yield "Loss", 0.0, "unknown"
    if side.pipe is not None:
        equation = "(f L / D + k) rho v^2 / 2" + ("" if is_liquid else ", isothermal")
        yield "Pipe", sign * float(walk.pipe), equation
