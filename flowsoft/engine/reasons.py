"""Why a valve is not normal: a number that is cheap to compute and compare, and its words on demand."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from flowsoft.engine.inputs import ROLES, Measured
from flowsoft.engine.readings import SignalState
from flowsoft.physics.arrays import Codes, Mask
from flowsoft.physics.doubt import Doubt
from flowsoft.plant.inputs import Role
from flowsoft.plant.valve import Valve

# From the lowest bit up: the Doubt, the deviation alarm, then the Reading of each role.
_DEVIATES = 1 << 7
_SHIFTS = {role: 8 + 4 * place for place, role in enumerate(ROLES)}

OF_THE_SOURCE = {
    SignalState.NO_LINK: "the source is not connected",
    SignalState.STALE: "the source's heartbeat has stopped",
}
OF_AN_INPUT = {
    SignalState.UNCERTAIN: "is Uncertain",
    SignalState.BAD: "is Bad",
    SignalState.WAITING: "has no value yet",
    SignalState.MISSING: "is missing on the source",
    SignalState.NOT_A_NUMBER: "is not a number",
    SignalState.FROZEN: "is frozen",
    SignalState.IMPOSSIBLE: "has an impossible value",
}
OF_THE_MODEL = {
    Doubt.OUTSIDE_CALIBRATION: "the opening is well outside the calibrated range",
    Doubt.OUTSIDE_CV_TABLE: "the opening is outside the characteristic's table",
    Doubt.OUTSIDE_FLUID_DATA: "the temperature or pressure is outside the fluid's data",
    Doubt.NO_CRITICAL_PRESSURE: "the flow is choked, and the fluid has no critical_pressure",
    Doubt.NOT_TURBULENT: "the flow is not turbulent, and the correction needs diameter, fl and fd",
    Doubt.LAMINAR_PART_OPEN: "the standard gives only an upper limit for laminar flow at this opening",
    Doubt.TOO_VISCOUS: "the liquid is too viscous for this method",
    Doubt.DROP_TOO_LARGE: "the pressure drop is too large for this method",
    Doubt.NO_FLASH_DATA: "the liquid flashes, and the fluid lacks specific_heat, latent_heat or molar_mass",
    Doubt.NOT_SATURATED: "the steam is superheated, and this method is for saturated steam",
    Doubt.DENSITY_IGNORED: "the density is far from the one that this method takes for granted",
    Doubt.NOT_IDEAL: "the gas is too far from ideal for its built-in data",
    Doubt.NOT_VAPOR: "the temperature is below saturation, so the inlet may be wet or liquid",
    Doubt.BOILING: "P1 is at or below the vapour pressure, so the inlet is boiling",
    Doubt.REVERSE: "P2 is above P1, and reverse flow is not inferred",
    Doubt.NOT_LIQUID: "the inlet is not liquid at this pressure and temperature",
    Doubt.EXPANDER: "Cv is too large for the bore and its outlet expander",
    Doubt.NO_PROPERTIES: "the fluid has no properties at this pressure and temperature",
    Doubt.NO_RESULT: "the method has no result at this operating point",
}
DEVIATION = "the flow disagrees with the reference meter"


def reason_codes(inputs: Mapping[Role, Measured], doubt: Codes, deviates: Mask) -> NDArray[np.uint64]:
    codes = (doubt | deviates * np.uint8(_DEVIATES)).astype(np.uint64)
    for role, measured in inputs.items():
        if measured.state.any():
            codes |= measured.state.astype(np.uint64) << np.uint64(_SHIFTS[role])
    return codes


def explain(valve: Valve, code: int) -> str:
    states = {role: SignalState(code >> shift & 0xF) for role, shift in _SHIFTS.items()}
    causes = [
        OF_THE_SOURCE.get(state) or " ".join(filter(None, (role, _where(valve, role), OF_AN_INPUT[state])))
        for role, state in states.items()
        if state != SignalState.GOOD
    ]
    if "mv" in valve.inputs and states["mv"] < min(states["position"], SignalState.BAD):
        causes.append("mv stands in for position")
    if doubt := code & (_DEVIATES - 1):
        causes.append(OF_THE_MODEL[Doubt(doubt)])
    if code & _DEVIATES:
        causes.append(DEVIATION)
    return "; ".join(dict.fromkeys(causes))


def _where(valve: Valve, role: Role) -> str:
    label = valve.inputs[role].label
    return "" if label == role else f"({label})"
