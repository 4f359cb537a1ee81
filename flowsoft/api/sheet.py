"""One valve's working at one operating point, laid out like a sizing sheet."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowsoft.engine.capacity import Nameplate
from flowsoft.engine.characteristic import Fits, fit_for
from flowsoft.engine.model import Family, Model, OperatingPoint
from flowsoft.physics.arrays import Floats, floats
from flowsoft.physics.constants import KPA, KV_PER_CV, ZERO_CELSIUS
from flowsoft.physics.doubt import NO_DOUBT
from flowsoft.physics.methods import METHODS
from flowsoft.physics.regime import DEVELOPED_OVER_ONSET, Regime
from flowsoft.plant.valve import Valve
from flowsoft.wording import figure


class SheetRow(NamedTuple):
    section: str
    label: str
    value: float | str
    unit: str = ""

    @property
    def text(self) -> str:
        return self.value if isinstance(self.value, str) else figure(self.value)


def conditions_of(valve: Valve, values: Mapping[str, float]) -> OperatingPoint:
    """One row and one column, from a valve's values as in Results."""
    measured = [values[role] if role in valve.inputs else math.nan for role in ("density", "molar_mass")]
    si = values["opening"] / 100, values["p1"] * KPA, values["p2"] * KPA, values["temperature"] + ZERO_CELSIUS
    return OperatingPoint._make(floats([[value]]) for value in (*si, *measured))


@np.errstate(all="ignore")
def cv_curve(valve: Valve) -> tuple[Floats, Floats]:
    """Cv over travel in %: the calibrated curve of the valve's first signal, else the nameplate's."""
    travel, nameplate = np.linspace(0, 1, 201)[:, None], Nameplate([valve.body])
    fit = fit_for(valve, "position" if "position" in valve.inputs else "mv")
    capacity = nameplate.seated(travel, Fits([fit]).cv(travel), NO_DOUBT) if fit else nameplate(travel)
    return travel[:, 0] * 100, capacity.cv[:, 0]


@np.errstate(all="ignore")
def working(valve: Valve, values: Mapping[str, float]) -> list[SheetRow]:
    """What is not known, or does not apply, is left out."""
    at = conditions_of(valve, values)
    lines = (
        *_point(valve, values),
        *_equation(valve, values, at),
        *_regime(values),
        *_result(valve, values, at),
    )
    return [line for line in lines if isinstance(line.value, str) or math.isfinite(line.value)]


def _point(valve: Valve, values: Mapping[str, float]) -> Iterator[SheetRow]:
    body = valve.body
    yield SheetRow("Valve", "Opening", values["opening"], "% open")
    shape = body.characteristic if isinstance(body.characteristic, str) else "table"
    yield SheetRow(
        "Valve", "Characteristic", f"calibrated (nameplate: {shape})" if valve.calibration else shape
    )
    yield SheetRow("Valve", "Rangeability", body.rangeability or math.nan)
    yield SheetRow("Valve", "Rated Cv", body.rated_cv)
    yield SheetRow("Valve", "Cv", values["cv"])
    yield SheetRow("Valve", "Kv", values["cv"] * KV_PER_CV)
    yield SheetRow("Process", "P1", values["p1"], "kPaA")
    yield SheetRow("Process", "P2", values["p2"], "kPaA")
    yield SheetRow("Process", "Pressure drop", values["p1"] - values["p2"], "kPa")
    yield SheetRow("Process", "Temperature", values["temperature"], "degC")


def _equation(valve: Valve, values: Mapping[str, float], at: OperatingPoint) -> Iterator[SheetRow]:
    trim, fluid, solution, _ = Family([valve]).work(floats([[values["cv"]]]), at)
    yield SheetRow("Fluid", "Fluid", valve.fluid_name)
    for label, value, unit in (
        ("Density", fluid.density, "kg/m3"),
        ("Vapour pressure", fluid.vapor_pressure / KPA, "kPaA"),
        ("Critical pressure", fluid.critical_pressure / KPA, "kPaA"),
        ("Viscosity", fluid.viscosity * 1e6, "cSt"),
        ("Molar mass", fluid.molar_mass, "kg/kmol"),
        ("Gamma", fluid.gamma, ""),
        ("Z", fluid.z, ""),
        ("Superheat", fluid.superheat, "K"),
    ):
        yield SheetRow("Fluid", label, value.item(), unit)

    section = f"Method {valve.method}"
    needs = METHODS[valve.method].needs.get(valve.phase, ())
    given = {"FL": trim.fl} if valve.phase == "liquid" else {}
    given |= {label: getattr(trim, label.lower()) for label in ("Fd", "xT") if label.lower() in needs}
    factors = given | dict(solution.factors if values["mass_flow"] > 0 else {})
    yield from (SheetRow(section, label, value.item()) for label, value in factors.items())
    yield SheetRow(section, "Limiting drop", solution.limiting_drop.item() / KPA, "kPa")


def _regime(values: Mapping[str, float]) -> Iterator[SheetRow]:
    available = values["p1"] - values["vapor_pressure"]
    if not math.isnan(values["regime"]):
        yield SheetRow("Regime", "Regime", Regime(int(values["regime"])).word)
    yield SheetRow("Regime", "Sigma", values["sigma"])
    yield SheetRow("Regime", "Kc", values["onset_ratio"])
    if available > 0:
        for name, ratio in (
            ("Incipient", values["onset_ratio"]),
            ("Developed", DEVELOPED_OVER_ONSET * values["onset_ratio"]),
            ("Full", values["full_ratio"]),
            ("Flashing", 1.0),
        ):
            yield SheetRow("Regime", f"{name} from a drop of", ratio * available, "kPa")
    yield SheetRow("Regime", "Cavitation margin", values["cavitation_margin"], "kPa")


def _result(valve: Valve, values: Mapping[str, float], at: OperatingPoint) -> Iterator[SheetRow]:
    unit = valve.flow_unit.name
    yield SheetRow("Result", "Flow", values["flow"], unit)
    yield SheetRow("Result", "95 % band, either side", values["flow_uncertainty"], unit)
    if unit != "kg/h":
        yield SheetRow("Result", "Mass flow", values["mass_flow"], "kg/h")
    if math.isnan(values["flow"]):
        return
    yield SheetRow("Result", "Choked", "yes" if values["choked"] else "no")
    # Without FL, a method that chokes by it would show a flow that never does.
    lacks_fl = valve.body.fl is None and not math.isnan(values["vapor_pressure"])
    for other in METHODS[valve.method].compare_with:
        needs = METHODS[other].needs.get(valve.phase, ())
        if valve.phase in METHODS[other].equations and not (lacks_fl and "fl" in needs):
            model = Model([replace(valve, method=other)])
            estimate = model.solve(model.nameplate.seated(at.travel, floats([[values["cv"]]]), NO_DOUBT), at)
            label = f"Flow by {other}" + (" (Uncertain)" if estimate.doubt.item() else "")
            yield SheetRow("Result", label, model.in_flow_unit(estimate.mass_flow, estimate).item(), unit)
