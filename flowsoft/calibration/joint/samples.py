"""A history as evidence about the sum of some valves' flows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flowsoft.calibration.loss import with_fit
from flowsoft.calibration.meter import at_end_of_range, repeats
from flowsoft.calibration.samples import FEWEST_IN_A_RECORDING, Sieve
from flowsoft.engine.characteristic import OPENINGS
from flowsoft.engine.engine import Engine
from flowsoft.engine.estimate import FlowUnits
from flowsoft.engine.monitors.monitor import Assessment
from flowsoft.engine.readings import Readings
from flowsoft.engine.reference import meter_units
from flowsoft.engine.timing import Steps
from flowsoft.physics.arrays import Floats, Indexes, Mask, for_each_array
from flowsoft.physics.doubt import Doubt
from flowsoft.plant.asset import Asset
from flowsoft.plant.group import Group
from flowsoft.plant.inputs import Role, SignalState
from flowsoft.plant.reasons import LINE, MODEL
from flowsoft.plant.units import FLOW_UNITS, FlowUnit
from flowsoft.plant.valve import Valve

_MOST_ROWS, _STRETCHES = 30_000, 30
_NEGLIGIBLE = 0.02  # of the sum


@dataclass(frozen=True)
class JointSamples:
    """Arrays run over the rows that were picked, which are all of a history that is not long."""

    asset: Asset
    valves: Sequence[Valve]  # the block's first columns; those to be fitted have no calibration
    block: Assessment
    unit: FlowUnit  # of every flow in the fit: the meter's, or one of volume for a tank
    roles: Sequence[Role]  # the signal that each valve is fitted on
    meter: Floats  # 0 for a tank with none
    gained: Floats | None  # what the tank has gained by our valves, but for a constant; `unit` times seconds
    is_used: Mask
    is_idle: Mask  # sound, but every valve is shut
    rows: int  # in the whole history
    left_out: dict[str, int]  # of those, by cause

    @property
    def steps(self) -> Steps:
        return self.block.steps

    @property
    def time(self) -> Floats:
        return self.steps.time[:, 0]

    @property
    def is_spots(self) -> bool:
        return self.rows < FEWEST_IN_A_RECORDING

    @property
    def flows(self) -> Floats:
        """(row, valve), by the nameplates and by the calibrations that are kept."""
        flows = FlowUnits([self.unit]).from_mass(self.block.graded.mass_flow, self.block.solved.estimate)
        return flows[:, : len(self.valves)]


@np.errstate(all="ignore")
def gather(
    asset: Asset, valves: Sequence[Valve], kept: Collection[str], readings: Readings, max_gap: float
) -> JointSamples:
    """`readings` follow the signals of the valves and then of a group."""
    valves = [valve if valve.name in kept else with_fit(valve) for valve in valves]
    assets: list[Asset] = [*valves, *([replace(asset, calibration=None)] if isinstance(asset, Group) else [])]
    block = Engine(assets, max_gap).assess(readings)._replace(stored=None)
    inputs, at = block.measured.inputs, block.solved.estimate
    roles = [_best_signal(valve, block, column) for column, valve in enumerate(valves)]

    sieve = Sieve(len(readings.time))
    for role in asset.reference_roles:
        name = "meter" if role == "reference" else "level"
        sieve.drop(f"the {name} has no Good reading", inputs[role].state[:, -1] != SignalState.GOOD)
    for column, (valve, role) in enumerate(zip(valves, roles, strict=True)):
        _drop_unsound(sieve, valve, role, block, column)
    meter, gained = np.where(inputs["reference"].given[-1], inputs["reference"].value[:, -1], 0.0), None
    if asset.tank_role and asset.tank_volume:
        unit = asset.flow_unit if asset.flow_unit.basis == "volume" else FLOW_UNITS["m3/h"]
        level, sign = inputs[asset.tank_role].value[:, -1], 1 if asset.tank_role == "fills.level" else -1
        sieve.drop("the level is at an end of its span", (level <= 0) | (level >= 1))
        meter = meter * (meter_units(assets).kg_per_basis(at) / at.density)[:, -1]
        gained = sign * level * asset.tank_volume / unit.scale
    else:
        unit = FLOW_UNITS[asset.inputs["reference"].unit]

    expected = block.graded.mass_flow[:, -1]
    is_idle = sieve.kept & block.solved.is_shut[:, -1]
    sieve.drop("the valve is shut" if len(valves) == 1 else "every valve is shut", is_idle)
    lacks_drop = ~(at.drive > np.maximum(block.graded.band.drop, at.noise)) & ~block.solved.is_shut
    hidden = (lacks_drop * block.graded.band.flow)[:, : len(valves)].sum(axis=1)
    sieve.drop("a drop is reversed, or within the transmitters' accuracy", ~(hidden < _NEGLIGIBLE * expected))
    if gained is None:
        sieve.drop("the meter shows no flow", ~(meter > 0))
        cv = np.nansum(block.solved.capacity.cv, axis=1)
        is_stopped = at_end_of_range(meter, np.where(sieve.kept, expected, np.nan), cv)
        sieve.drop("the meter is at the end of its range", is_stopped)
        if len(meter) >= FEWEST_IN_A_RECORDING:
            sieve.drop("the meter only repeats its last reading", repeats(meter, block.steps.restarts[:, 0]))

    rows = _picked(sieve.kept, is_tank=gained is not None)
    return JointSamples(
        *(asset, valves, _at_rows(block, rows, is_thinned=gained is not None), unit, roles),
        meter=meter[rows] / unit.scale,
        gained=None if gained is None else gained[rows],
        is_used=sieve.kept[rows],
        is_idle=is_idle[rows],
        rows=len(meter),
        left_out=sieve.left_out,
    )


def _best_signal(valve: Valve, block: Assessment, column: int) -> Role:
    """The position, unless it is Good less than half as often as the controller's output."""
    good = {
        role: np.count_nonzero(block.measured.inputs[role].state[:, column] == SignalState.GOOD)
        for role in OPENINGS
        if role in valve.inputs
    }
    return next(role for role, count in good.items() if count >= max(good.values()) / 2)


def _drop_unsound(sieve: Sieve, valve: Valve, signal: Role, block: Assessment, column: int) -> None:
    for role in valve.flow_roles:
        if role == signal or (
            role not in OPENINGS and (role != "temperature" or valve.fluid.needs_temperature)
        ):
            is_good = block.measured.inputs[role].state[:, column] == SignalState.GOOD
            sieve.drop(f"{role} of {valve.name} is not Good", ~is_good)
    for reason in (LINE, MODEL):
        codes = block.graded.reasons[reason][:, column]
        for code in np.unique(codes[codes > 0]).tolist():
            if reason is LINE or code != Doubt.OUTSIDE_CV_TABLE:  # the fit is to take the table's place
                sieve.drop(f"{reason.text(valve, code)} ({valve.name})", codes == code)


def _picked(is_used: Mask, is_tank: bool) -> Indexes:
    """Of a long history: for a tank, whose windows are long, every so many rows; else unbroken stretches."""
    every, used = np.arange(len(is_used)), np.flatnonzero(is_used)
    if len(every) <= _MOST_ROWS or not len(used):
        return every
    if is_tank:
        return every[:: len(used) // _MOST_ROWS + 1]
    starts = used[np.linspace(0, len(used), _STRETCHES, endpoint=False).astype(np.intp)]
    rows = np.unique(starts[:, None] + np.arange(_MOST_ROWS // _STRETCHES))
    return rows[rows < len(every)]


def _at_rows(block: Assessment, rows: Indexes, is_thinned: bool) -> Assessment:
    count, steps = len(block.steps.time), block.steps
    if len(rows) == count:
        return block
    time, gaps = steps.time[rows], steps.restarts.cumsum(axis=0)[rows]
    restarts = np.diff(gaps, axis=0, prepend=0) > 0
    if not is_thinned:
        restarts |= (np.diff(rows, prepend=-2) > 1)[:, None]
    picked = for_each_array(lambda array: array[rows] if np.ndim(array) == 2 else array, block)
    return picked._replace(steps=Steps(time, np.diff(time, axis=0, prepend=time[:1]), restarts))
