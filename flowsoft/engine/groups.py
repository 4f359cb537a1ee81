"""The valves' solution, with a column added for each group.

A group's band is the sum of its valves' bands. That holds however their errors are related, and they do share
transmitters, a maker's curve or the meter that they were fitted to. Valves that were fitted together err in
ways that cancel at the flows q' that were fitted, so at flows q the band of their sum is at most

    fitted band * sum(q) + sum(band / q * |q - q'|), for the nearest q'.
"""

from collections.abc import Sequence

import numpy as np

from flowsoft.engine.grade import BAD, UNCERTAIN, Graded
from flowsoft.engine.membership import Membership
from flowsoft.engine.solve import Solved
from flowsoft.physics.arrays import Floats, Nest, floats, for_each_array
from flowsoft.physics.constants import HOUR
from flowsoft.plant.asset import Asset
from flowsoft.plant.calibration import GroupCalibration
from flowsoft.plant.group import Group
from flowsoft.plant.reasons import BAD_MEMBER, UNCERTAIN_MEMBER


class AddUp:
    def __init__(self, assets: Sequence[Asset]) -> None:
        self._membership = Membership(assets)
        self._count = len(assets)
        column = {asset.name: index for index, asset in enumerate(assets)}
        self._calibrated = [
            (column[asset.name], [column[name] for name in asset.calibration.valves], asset.calibration)
            for asset in assets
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
        for column, members, calibration in self._calibrated:
            together = _band_together(flow[:, members], band[:, members], calibration)
            band[:, column] = np.fmin(band[:, column], together)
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


def _band_together(flows: Floats, bands: Floats, calibration: GroupCalibration) -> Floats:
    share = np.where(flows > 0, bands / flows, 1.0)
    untried = (
        (np.abs(flows[:, None] - floats(calibration.flows) / HOUR) * share[:, None]).sum(axis=2).min(axis=1)
    )
    unseen = (bands * (flows == 0)).sum(axis=1)  # what could pass where no drop shows
    return floats(calibration.band / 100 * flows.sum(axis=1) + untried + unseen)
