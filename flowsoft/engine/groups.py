"""The valves' solution, with a column added for each group.

A group's band is the sum of its valves' bands. That holds however their errors are related, and they do share
transmitters, a maker's curve or the meter that they were fitted to. Valves that were fitted together err in
ways that cancel at the flows q' that were fitted, so at flows q the band of their sum is at most

    fitted band * sum(q) + sum(band / q * |q - q'|), for the nearest q',

plus what other drops, or a signal that stands in, add to each valve's band.
"""

from collections.abc import Sequence

import numpy as np

from flowsoft.engine.characteristic import Fits, fit_for
from flowsoft.engine.grade import BAD, UNCERTAIN, Graded
from flowsoft.engine.membership import Membership
from flowsoft.engine.solve import Solved
from flowsoft.physics.arrays import Floats, Nest, floats, for_each_array
from flowsoft.physics.constants import HOUR
from flowsoft.plant.asset import Asset
from flowsoft.plant.calibration import GroupCalibration
from flowsoft.plant.group import Group
from flowsoft.plant.reasons import BAD_MEMBER, UNCERTAIN_MEMBER
from flowsoft.plant.valve import Valve


class AddUp:
    def __init__(self, assets: Sequence[Asset]) -> None:
        self._membership = Membership(assets)
        self._count = len(assets)
        self._calibrated = [
            _Together(assets, column, asset.calibration)
            for column, asset in enumerate(assets)
            if isinstance(asset, Group) and asset.calibration
        ]

    def of_valves(self, nest: Nest) -> Nest:
        if not self._membership.groups.size:
            return nest
        return for_each_array(lambda array: array[..., self._membership.valves], nest)

    def __call__(self, solved: Solved, graded: Graded) -> tuple[Solved, Graded]:
        membership = self._membership
        if not membership.groups.size:
            return solved, graded
        rows = len(graded.flow)

        def widened(array: np.ndarray) -> np.ndarray:
            whole = np.full((rows, self._count), np.nan if array.dtype.kind == "f" else 0, array.dtype)
            whole[:, membership.valves] = array
            return whole

        solved, graded = for_each_array(widened, solved), for_each_array(widened, graded)
        at, flow = solved.estimate, membership.gathered(graded.mass_flow)
        band = membership.gathered(graded.band.flow)
        for together in self._calibrated:
            band[:, together.column] = np.fmin(band[:, together.column], together.band(solved, graded))
        quality = membership.gathered(graded.flow, np.maximum)
        reasons = {
            BAD_MEMBER: membership.one_member(graded.flow == BAD),
            UNCERTAIN_MEMBER: membership.one_member(graded.flow == UNCERTAIN) * (quality < BAD),
        }
        return (
            solved._replace(
                estimate=at._replace(
                    density=self._mixed(at.density, flow), molar_mass=self._mixed(at.molar_mass, flow)
                ),
                is_shut=membership.gathered(solved.is_shut, np.logical_and),
            ),
            graded._replace(
                mass_flow=flow,
                band=graded.band._replace(
                    flow=band, of_pressures=membership.gathered(graded.band.of_pressures)
                ),
                flow=quality,
                reasons={**graded.reasons, **reasons},
            ),
        )

    def _mixed(self, kg_each: Floats, flow: Floats) -> Floats:
        """The weight of a m3 or a kmol at which the valves' own add up. With no flow, any valve's will do."""
        amount = self._membership.gathered(np.where(flow == 0, 0.0, flow / kg_each))
        mixed, groups = self._membership.gathered(kg_each, np.fmax), self._membership.groups
        mixed[:, groups] = np.where(flow > 0, flow / amount, mixed)[:, groups]
        return mixed


class _Together:
    def __init__(self, assets: Sequence[Asset], column: int, calibration: GroupCalibration) -> None:
        self.column, self._calibration = column, calibration
        names = [asset.name for asset in assets]
        self._members = [names.index(name) for name in calibration.valves]
        fits = [
            fit_for(it, "position") if isinstance(it := assets[at], Valve) else None for at in self._members
        ]
        self._fitted = [at for at, fit in zip(self._members, fits, strict=True) if fit]
        self._fits = Fits([fit for fit in fits if fit])

    def band(self, solved: Solved, graded: Graded) -> Floats:
        flows, bands = graded.mass_flow[:, self._members], graded.band.flow[:, self._members]
        share = np.where(flows > 0, bands / flows, 1.0)[:, None]
        untried = (
            (np.abs(flows[:, None] - floats(self._calibration.flows) / HOUR) * share).sum(axis=2).min(axis=1)
        )
        own, usual = self._fitted, self._fits.band(solved.point.travel[:, self._fitted]) / 100
        by_fallback = np.sqrt(np.fmax(solved.cv_band[:, own] ** 2 - usual**2, 0)) * graded.mass_flow[:, own]
        unusual = by_fallback.sum(axis=1) + graded.band.of_conditions[:, self._members].sum(axis=1)
        return floats(self._calibration.band / 100 * flows.sum(axis=1) + untried + unusual)
