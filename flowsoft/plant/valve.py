"""A valve as the rest of flowsoft sees it: complete, consistent and in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass

from flowsoft.config.accuracy import Accuracy
from flowsoft.config.alarm import AlarmSettings
from flowsoft.config.calibration import Calibration
from flowsoft.physics.curves import Curve, CurveTable
from flowsoft.physics.fluids.state import Fluid, Phase
from flowsoft.plant.inputs import Input, Role
from flowsoft.plant.units import FlowUnit

NOISE_OVER_P1 = 2e-4  # a drop within this fraction of P1 is two transmitters' noise
SATURATION_ASSUMED = "the steam is saturated (no temperature is given)"


@dataclass(frozen=True)
class Body:
    """The hardware. Travel runs from 0 to 1; None is a value that was neither given nor assumed."""

    rated_cv: float
    characteristic: str | CurveTable  # a name in CHARACTERISTICS, or Cv over travel
    rangeability: float | None
    shutoff: float
    leakage: float  # of the rated Cv
    fl: Curve  # over travel
    xt: Curve
    fd: float | None
    kc: float | None  # None: by rule of thumb from FL
    diameter: float | None
    inlet_pipe: float | None
    outlet_pipe: float | None
    critical_ratio: float | None


@dataclass(frozen=True)
class Valve:
    name: str
    description: str
    area: str
    method: str
    body: Body
    fluid_name: str
    fluid: Fluid
    flow_unit: FlowUnit
    full_scale: float  # the top of a display's scale, in `flow_unit`
    full_scale_mass: float  # the same in kg/h
    inputs: Mapping[Role, Input]
    dp_noise: float | None  # Pa; None: NOISE_OVER_P1
    reference_unit: FlowUnit | None
    alarm: AlarmSettings
    accuracy: Accuracy
    calibration: Calibration | None
    write_back: Mapping[str, str]
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def phase(self) -> Phase:
        return self.fluid.phase

    @property
    def rated_cv(self) -> float:
        return self.body.rated_cv
