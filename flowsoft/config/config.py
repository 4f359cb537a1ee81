"""A whole configuration."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from flowsoft.config.archive import ArchiveSettings
from flowsoft.config.mqtt import MqttSettings
from flowsoft.config.record import RecordSettings
from flowsoft.config.server import ServerSettings
from flowsoft.config.source import SourceSettings
from flowsoft.config.users import User
from flowsoft.config.web import WebSettings
from flowsoft.errors import InputError
from flowsoft.files import Stamp
from flowsoft.plant.asset import Asset
from flowsoft.plant.group import Group
from flowsoft.plant.valve import Valve
from flowsoft.wording import counted, nearest, quoted

A = TypeVar("A", bound=Asset)
Overrides = Mapping[tuple[str, str], str]  # by table and key, from the command line; a reload keeps them


@dataclass(frozen=True)
class Config:
    path: Path
    valve_list: Path | None
    cycle: float  # s
    atmosphere: float  # Pa
    state_dir: Path
    areas: tuple[str, ...]  # the selection that `assets` is limited to; empty for all
    overrides: Overrides
    source: SourceSettings | None
    server: ServerSettings
    web: WebSettings
    record: RecordSettings
    archive: ArchiveSettings
    mqtt: MqttSettings | None
    users: Mapping[str, User]
    assets: tuple[Asset, ...]  # the valves, and then the groups
    unselected: tuple[Asset, ...]  # what the file has outside `areas`, for other services to run
    input_tags: frozenset[str]  # of every valve in the file, selected or not
    stamps: Mapping[Path, Stamp]  # of its files, from before each was read

    @cached_property
    def valves(self) -> tuple[Valve, ...]:
        return tuple(asset for asset in self.assets if isinstance(asset, Valve))

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        return tuple(asset for asset in self.assets if isinstance(asset, Group))

    @property
    def size(self) -> str:
        return counted(len(self.valves), "valve") + (
            f" and {counted(len(self.groups), 'group')}" if self.groups else ""
        )

    def valve(self, name: str) -> Valve:
        if any(group.name == name for group in self.groups):
            raise InputError(f"{self.path}: {quoted(name)} is a group, and not a single valve.")
        return self._find(name, self.valves, "valve")

    def group(self, name: str) -> Group:
        return self._find(name, self.groups, "group")

    def asset(self, name: str) -> Asset:
        return self._find(name, self.assets, "valve")

    def _find(self, name: str, among: Sequence[A], kind: str) -> A:
        for asset in among:
            if asset.name == name:
                return asset
        cure = nearest(name, (asset.name for asset in among))
        raise InputError(f"{self.path}: there is no {kind} {quoted(name)}. {cure}")

    def without_survey_meters(self) -> "Config":
        """For running live: a meter or a level with a `column` and no `tag` exists only in histories."""
        return replace(self, assets=tuple(map(_without_survey_meter, self.assets)))

    def live_source(self) -> SourceSettings:
        """The source, once it is sure that the configuration can run live."""
        lines = [
            f"{self.path}: {key_of(asset)}.{role}: has a `column` but no `tag`. Add the tag to run live."
            for asset in self.assets
            for role, source in asset.inputs.items()
            if source.signal is not None and source.signal.tag is None
        ]
        if self.source is None:
            cure = 'Add [source] with its url and security = "none".'
            lines.insert(0, f"{self.path}: source: is missing. {cure}")
        if lines or self.source is None:
            raise InputError("\n".join(lines))
        return self.source


def key_of(asset: Asset) -> str:
    """Its table in the file."""
    return f"{'groups' if isinstance(asset, Group) else 'valves'}.{asset.name}"


def has_survey_meter(asset: Asset) -> bool:
    signals = (asset.inputs[role].signal for role in asset.reference_roles)
    return any(signal and signal.tag is None for signal in signals)


def _without_survey_meter(asset: Asset) -> Asset:
    """A tank's level and its meter mean nothing without each other."""
    if not has_survey_meter(asset):
        return asset
    inputs = {role: source for role, source in asset.inputs.items() if role not in asset.reference_roles}
    return replace(asset, inputs=inputs)
