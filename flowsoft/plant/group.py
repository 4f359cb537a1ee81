"""Valves whose flows add up, as an asset of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flowsoft.plant.asset import Asset
from flowsoft.plant.calibration import GroupCalibration
from flowsoft.plant.valve import Valve

MOST_MEMBERS = 250  # a reason names one by a byte


@dataclass(frozen=True)
class Group(Asset):
    valves: tuple[str, ...]
    calibration: GroupCalibration | None


def members_of(asset: Asset) -> tuple[str, ...]:
    return asset.valves if isinstance(asset, Group) else ()


def valves_of(asset: Asset, by_name: Mapping[str, Asset]) -> list[Valve]:
    """Those whose flows make up its own."""
    found = [by_name[name] for name in members_of(asset)] or [asset]
    return [each for each in found if isinstance(each, Valve)]


def clusters(assets: Sequence[Asset]) -> list[list[Asset]]:
    """The smallest sets that can be computed apart: a group needs its valves, which may be shared."""
    together = {asset.name: [asset] for asset in assets}
    for asset in assets:
        for name in members_of(asset):
            if (theirs := together[name]) is not (ours := together[asset.name]):
                ours += theirs
                together |= dict.fromkeys((each.name for each in theirs), ours)
    place = {asset.name: index for index, asset in enumerate(assets)}
    distinct = {id(cluster): cluster for cluster in together.values()}
    return [sorted(cluster, key=lambda asset: place[asset.name]) for cluster in distinct.values()]
