"""What each asset's flow is compared with: a meter in series, or the balance of a tank."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowsoft.engine.characteristic import fit_for
from flowsoft.engine.estimate import FlowUnits
from flowsoft.engine.grade import Graded
from flowsoft.engine.measure import Measurements
from flowsoft.engine.membership import Membership
from flowsoft.engine.memory import Memory
from flowsoft.engine.solve import Solved
from flowsoft.engine.tank import Tanks
from flowsoft.engine.timing import Steps, Stopwatch, latch, latest, previous
from flowsoft.physics.arrays import Codes, Floats, Mask, floats
from flowsoft.physics.constants import AV_PER_CV, BAR
from flowsoft.physics.doubt import gravest
from flowsoft.plant import fingerprint
from flowsoft.plant.asset import Asset
from flowsoft.plant.group import valves_of
from flowsoft.plant.inputs import REFERENCE_ROLES, TANK_ROLES
from flowsoft.plant.outputs import METER
from flowsoft.plant.units import FLOW_UNITS
from flowsoft.plant.valve import Valve

# How far the flow may move while a meter repeats itself, before the reading is old; and before it is stuck.
_OLD, _STUCK, _STUCK_FOR = 0.02, 0.05, 60.0
FAR_APART = 3.0  # times; no wear does that, but a dead meter or a wrong unit does


class ReferenceFlow(NamedTuple):
    """NaN for an asset with none."""

    mass_flow: Floats  # kg/s
    flow: Floats  # in the asset's flow unit
    quality: Codes
    band: Floats  # kg/s, from the noise of a tank's level
    floor: Floats  # kg/s within which a meter's zero may wander
    is_old: Mask  # it has not followed the flow since it last moved
    is_stuck: Mask  # a meter, by far and for long
    is_far_off: Mask  # a meter that has long been FAR_APART from a Good flow


def comparisons(assets: Sequence[Asset]) -> list[str]:
    """For each asset, a mark that changes with whatever changes the ratio of its reference to its flow."""
    by_name = {asset.name: asset for asset in assets}
    return [
        fingerprint.of_comparison(asset, valves_of(asset, by_name)) if asset.reference_roles else ""
        for asset in assets
    ]


def meter_units(assets: Sequence[Asset]) -> FlowUnits:
    meters = (asset.inputs.get("reference") for asset in assets)
    return FlowUnits(
        [FLOW_UNITS[it.unit] if it else own.flow_unit for it, own in zip(meters, assets, strict=True)]
    )


def _wide_open_cv(valve: Valve) -> float:
    fit = fit_for(valve, "position")
    return fit.cv[-1] if fit else valve.rated_cv


class Compare:
    def __init__(self, assets: Sequence[Asset], memory: Memory) -> None:
        self._is_needed = any(asset.reference_roles for asset in assets)
        self._units, self._meter_units = FlowUnits([asset.flow_unit for asset in assets]), meter_units(assets)
        self._membership = Membership(assets)
        self._area = AV_PER_CV * floats([_wide_open_cv(it) if isinstance(it, Valve) else 0 for it in assets])
        self._floor = floats([asset.alarm.deviation.floor / 100 for asset in assets])
        keys = [(asset.name, mark) for asset, mark in zip(assets, comparisons(assets), strict=True)]
        self._tanks = np.flatnonzero([asset.tank_role is not None for asset in assets])
        self._balance = Tanks(
            [it for it in assets if it.tank_role], memory.part("tank", [keys[it] for it in self._tanks])
        )
        self._meters = np.flatnonzero(
            [bool((it := each.inputs.get("reference")) and it.signal) for each in assets]
        )
        self._in_series = np.array([METER.is_met(asset) for asset in assets])[self._meters]
        memory = memory.part("meter", [keys[column] for column in self._meters])
        self._repeats, self._far_off_for = _Repeats(memory), Stopwatch(memory.part("far_off"))

    def __call__(self, measured: Measurements, solved: Solved, graded: Graded, steps: Steps) -> ReferenceFlow:
        inputs, at, flow = measured.inputs, solved.estimate, graded.mass_flow
        reading, band = inputs["reference"].value, np.zeros(flow.shape)
        is_old, is_stuck, is_far_off = np.zeros((3, *flow.shape), bool)
        if not self._is_needed:
            return ReferenceFlow(
                reading, reading, inputs["reference"].state, band, band, is_old, is_stuck, is_far_off
            )
        meter, floor = (
            reading * self._meter_units.kg_per_basis(at),
            self._floor * self._wide_open(solved, graded),
        )
        # Units of one basis convert without the density, so the meter still shows while P1 is Bad.
        shares_basis = self._meter_units.basis == self._units.basis
        shown = np.where(shares_basis, reading / self._units.scale, self._units.from_mass(meter, at))
        if (own := self._meters).size:
            is_old[:, own], is_stuck[:, own] = self._repeats(
                reading[:, own], flow[:, own], floor[:, own], self._in_series, steps
            )
            is_short = np.maximum(FAR_APART * meter, floor) < flow - graded.band.flow
            is_over = (flow > floor) & (meter > FAR_APART * (flow + graded.band.flow))
            is_apart = ((graded.flow == 0) & (is_short | is_over))[:, own] & self._in_series
            is_far_off[:, own] = self._far_off_for(is_apart, steps) >= _STUCK_FOR
        quality = gravest(*(inputs[role].quality for role in REFERENCE_ROLES))
        if (own := self._tanks).size:
            level = np.where(quality > 0, np.nan, np.fmax(*(inputs[role].value for role in TANK_ROLES)))
            passed = np.where(solved.is_shut, 0.0, flow / at.density)
            other_side = np.where(inputs["reference"].given, meter / at.density, 0.0)
            balance = self._balance(level[:, own], passed[:, own], other_side[:, own], steps)
            meter[:, own] = np.where(flow[:, own] == 0, 0.0, flow[:, own] * balance.ratio)
            band[:, own] = np.nan_to_num(flow[:, own] * balance.band)
            is_old[:, own] |= balance.is_stuck
            shown[:, own] = self._units.from_mass(meter, at)[:, own]
        return ReferenceFlow(meter, shown, quality, band, floor, is_old, is_stuck, is_far_off)

    def _wide_open(self, solved: Solved, graded: Graded) -> Floats:
        """The flow in kg/s, as Av sqrt(rho dP)."""
        at = solved.estimate
        drop, drive = (np.fmin(each, at.limiting_drop) for each in (at.drop, at.drive))
        # A line at rest says nothing of its working drop.
        drop = np.where(drive > np.maximum(graded.band.drop, at.noise), drop, BAR)
        return self._membership.gathered(self._area * np.sqrt(np.nan_to_num(at.density, nan=1000.0) * drop))


class _Repeats:
    """A meter that stands still beside a steady flow may well be right. Beside a moving one it is not."""

    def __init__(self, memory: Memory) -> None:
        self._reading, self._last_flow, self._flow_then = (
            memory.keep(name, np.nan) for name in ("reading", "last_flow", "flow_then")
        )
        self._is_old, self._is_stuck = memory.keep("is_old", False), memory.keep("is_stuck", False)
        self._is_lively, self._apart_for = memory.keep("is_lively", False), Stopwatch(memory)

    def __call__(
        self, reading: Floats, flow: Floats, floor: Floats, in_series: Mask, steps: Steps
    ) -> tuple[Mask, Mask]:
        before = previous(reading, self._reading)
        # Beyond a tank a stream may well be shut, or set by hand, while ours moves.
        is_lively = latch(np.abs(reading - before) > 0, np.zeros(reading.shape, bool), self._is_lively)
        moves = (reading != before) | ~(in_series | (is_lively & (reading != 0)))
        then = latest(flow, moves | np.isnan(previous(flow, self._last_flow)), self._flow_then)
        apart, size = np.abs(flow - then), np.maximum(flow, then)
        is_far = self._apart_for(apart > np.maximum(_STUCK * size, floor), steps) >= _STUCK_FOR
        return latch(apart > _OLD * size, moves, self._is_old), latch(is_far, moves, self._is_stuck)
