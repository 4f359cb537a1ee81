"""From a valve's `upstream` and `downstream` to its line, checked against its fluid and calibration."""

import math
from collections.abc import Mapping

import numpy as np

from flowsoft.config.calibrated import CURE
from flowsoft.config.draft import Draft
from flowsoft.config.inputs import InputEntry
from flowsoft.config.line_entry import SideEntry
from flowsoft.physics.arrays import floats
from flowsoft.physics.constants import GRAVITY, ZERO_CELSIUS
from flowsoft.physics.fluids.gas import Gas
from flowsoft.physics.fluids.liquid import Liquid
from flowsoft.physics.fluids.state import Fluid, Inlet
from flowsoft.physics.fluids.water import WATER
from flowsoft.plant import units
from flowsoft.plant.calibration import Calibration
from flowsoft.plant.inputs import Input, Role
from flowsoft.plant.line import USUAL_VISCOSITY, Line, RatedLoss, Side, UnknownLoss
from flowsoft.wording import figure


def line_inputs(draft: Draft, atmosphere: float) -> dict[Role, Input]:
    entry = draft.entry
    typed: dict[Role, InputEntry | None] = {
        "upstream.level": entry.upstream.level,
        "upstream.pump.speed": entry.upstream.pump.speed if entry.upstream.pump else None,
        "downstream.level": entry.downstream.level,
        "running": entry.running,
    }
    return {role: source.resolve(atmosphere) for role, source in typed.items() if source}


def read_line(draft: Draft, fluid: Fluid, inputs: Mapping[Role, Input]) -> Line | None:
    line = Line._make(_side(draft, name, getattr(draft.entry, name), fluid) for name in Line._fields)
    if all(isinstance(side.loss, UnknownLoss) for side in line):
        draft.problems.add(
            "is unknown upstream too, and a meter cannot tell the two apart. Estimate the smaller one.",
            *("downstream", "loss"),
        )
    if not draft.problems.any:
        _check_lift(draft, line, fluid, inputs)
    return None if all(side.is_empty for side in line) else line


def _side(draft: Draft, name: str, entry: SideEntry, fluid: Fluid) -> Side:
    side = Side(
        entry.elevation if entry.level is None else entry.elevation or 0.0,
        entry.pump.resolve() if entry.pump else None,
        entry.loss.resolve() if entry.loss else None,
        entry.pipe.resolve() if entry.pipe else None,
    )
    if side.pump and name == "downstream":
        draft.problems.add(
            "belongs upstream. For a pump after the valve, give its suction as `p2`.", name, "pump"
        )
    elif fluid.phase != "liquid":
        for key, cure in (("pump", "Give the machine's discharge as `p1`."), ("level", "Remove it.")):
            if getattr(entry, key):
                draft.problems.add(f"is for liquids, and the fluid is {fluid.phase}. {cure}", name, key)
    elif side.pump and (mistake := units.unsuitable(side.pump.unit, fluid.phase)):
        draft.problems.add(mistake, name, "pump", "flow_unit")
    if isinstance(side.loss, RatedLoss) and (mistake := units.unsuitable(side.loss.unit, fluid.phase)):
        draft.problems.add(mistake, name, "loss", "at")
    _note_side(draft, name, entry, fluid)
    return side


def _lacks_viscosity(fluid: Fluid) -> bool:
    if isinstance(fluid, Gas):
        return fluid.viscosity is None and fluid.critical_temperature is None
    return isinstance(fluid, Liquid) and fluid.viscosity is None


def _note_side(draft: Draft, name: str, entry: SideEntry, fluid: Fluid) -> None:
    is_liquid, assumed = fluid.phase == "liquid", draft.assumptions
    if entry.pipe and entry.pipe.length:
        if "roughness" not in entry.pipe.model_fields_set:
            assumed.append(f"{name}.pipe.roughness = {1e3 * entry.pipe.roughness:g} mm (new steel)")
        if _lacks_viscosity(fluid):
            usual = 1e3 * USUAL_VISCOSITY["liquid" if is_liquid else "gas"]
            assumed.append(f"fluid.viscosity = {usual:g} cP (for the friction of pipes)")
    if entry.loss and not is_liquid:
        if entry.loss.drop is not None and entry.loss.density is None:
            assumed.append(f"{name}.loss holds at any pressure (it has no `density`)")
        elif entry.loss.drop is None and "xt" not in entry.loss.model_fields_set:
            assumed.append(f"{name}.loss.xt = {entry.loss.xt:g} (where it chokes)")
    if name == "downstream" and is_liquid and (entry.elevation or 0) < 0:
        assumed.append("the downstream pipe runs full, and so pulls like a siphon")
    if entry.pump and entry.pump.flow[0] > 0:
        least = f"{entry.pump.flow[0]:g} {entry.pump.flow_unit.name}"
        draft.warnings.append(
            f"the pump's curve starts at {least}, and Flow is Uncertain below. Add its head at 0"
        )


def _check_lift(draft: Draft, line: Line, fluid: Fluid, inputs: Mapping[Role, Input]) -> None:
    """Only what can never work is refused. Where that hangs on a tag, the service says so when it happens."""

    def constant(role: Role, otherwise: float) -> float:
        source = inputs.get(role)
        if source is None or source.constant is None:
            return otherwise
        return source.constant * source.scale + source.offset

    def level(role: Role, share: float) -> float:
        """The most helpful one: of a level in %, that share of its span."""
        if role not in inputs:
            return 0.0
        return constant(role, 100 * share * inputs[role].scale if inputs[role].unit == "%" else math.nan)

    if line.upstream.pump is None:
        return
    p1, p2, drop = (constant(role, math.nan) for role in ("p1", "p2", "dp"))
    rise = -drop if "dp" in inputs else p2 - p1
    # The heaviest liquid needs the least head for a given pressure. Only of water is it known which that is.
    heaviest = ZERO_CELSIUS + 4 if fluid == WATER else math.nan
    inlet = Inlet(floats([[np.fmax(p1, 1e5)]]), floats([[constant("temperature", heaviest)]]))
    with np.errstate(all="ignore"):
        density = constant("density", float(fluid.properties([fluid])(inlet).density.item()))
    height = (line.downstream.elevation or 0) + level("downstream.level", 0)
    height -= (line.upstream.elevation or 0) + level("upstream.level", 1)
    static = height + (rise and rise / (density * GRAVITY))
    head = max(line.upstream.pump.curve.y) * constant("upstream.pump.speed", 1) ** 2
    if 0 < head <= static:
        draft.problems.add(
            f"gives at most {figure(head, 3)} m, and cannot lift the static head of {figure(static, 3)} m. "
            "Check `head_unit`, the pressures, and the elevations, which are heights above the valve.",
            *("upstream", "pump"),
        )
    elif math.isnan(static) and 0 < head <= height:
        draft.warnings.append(
            f"the pump's {figure(head, 3)} m cannot lift {figure(height, 3)} m unless P1 helps"
        )


def calibrated_line(draft: Draft, line: Line | None, calibration: Calibration | None) -> Line | None:
    """A calibration has made up for the errors of the line that it was fitted with, and so suits no other."""
    if calibration is None:
        if line and (side := line.unknown_side):
            draft.warnings.append(f"{side}.loss is unknown, so Flow is Uncertain until it is calibrated")
        return line
    fitted = calibration.line
    now, then = line.figures() if line else {}, fitted.described if fitted else {}
    changed = [key for key in {**now, **then} if now.get(key) != then.get(key)]
    if changed and not {*Line._fields} & draft.faulty:
        draft.problems.add(
            f"the valve was calibrated with another line. {CURE}",
            *changed[0].split("."),
        )
    if changed or line is None or fitted is None:
        return line
    how_well = f"(calibrated, to {fitted.band:g} % of the drop)"
    if fitted.unknown_cv is not None:
        draft.assumptions.append(f"{line.unknown_side}.loss = {{ cv = {fitted.unknown_cv:g} }} {how_well}")
    elif fitted.factor != 1:
        draft.assumptions.append(f"the line's losses are {fitted.factor:g} times those described {how_well}")
    if calibration.has_rough_loss:
        draft.warnings.append(
            "the line's loss is poorly known, so Sigma, Regime and the pressures are Uncertain"
        )
    return line.fitted(fitted.factor, fitted.unknown_cv)
