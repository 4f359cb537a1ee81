"""A whole configuration."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from flowsoft.config.record import RecordSettings
from flowsoft.config.server import ServerSettings
from flowsoft.config.source import SourceSettings
from flowsoft.config.users import User
from flowsoft.config.web import WebSettings
from flowsoft.errors import InputError
from flowsoft.files import Stamp
from flowsoft.plant.asset import Asset
from flowsoft.plant.valve import Valve
from flowsoft.wording import nearest, quoted

Overrides = Mapping[tuple[str, str], str]  # by table and key, from the command line; a reload keeps them


@dataclass(frozen=True)
class Config:
    path: Path
    valve_list: Path | None
    cycle: float  # s
    atmosphere: float  # Pa
    state_dir: Path
    areas: tuple[str, ...]  # the selection that `valves` is limited to; empty for all
    overrides: Overrides
    source: SourceSettings | None
    server: ServerSettings
    web: WebSettings
    record: RecordSettings
    users: Mapping[str, User]
    valves: tuple[Valve, ...]
    unselected: tuple[Asset, ...]  # what the file has outside `areas`, for other services to run
    input_tags: frozenset[str]  # of every valve in the file, selected or not
    stamps: Mapping[Path, Stamp]  # of its files, from before each was read

    @property
    def assets(self) -> tuple[Asset, ...]:
        return self.valves

    def valve(self, name: str) -> Valve:
        for valve in self.valves:
            if valve.name == name:
                return valve
        cure = nearest(name, (valve.name for valve in self.valves))
        raise InputError(f"{self.path}: there is no valve {quoted(name)}. {cure}")

    def without_survey_meters(self) -> "Config":
        """For running live: a `reference` with a `column` and no `tag` exists only in histories."""
        return replace(self, valves=tuple(map(_without_survey_meter, self.valves)))

    def live_source(self) -> SourceSettings:
        """The source, once it is sure that the configuration can run live."""
        lines = [
            f"{self.path}: valves.{valve.name}.{role}: has a `column` but no `tag`. Add the tag to run live."
            for valve in self.valves
            for role, source in valve.inputs.items()
            if source.signal is not None and source.signal.tag is None
        ]
        if self.source is None:
            cure = 'Add [source] with its url and security = "none".'
            lines.insert(0, f"{self.path}: source: is missing. {cure}")
        if lines or self.source is None:
            raise InputError("\n".join(lines))
        return self.source


def _without_survey_meter(valve: Valve) -> Valve:
    meter = valve.inputs.get("reference")
    if meter is None or meter.signal is None or meter.signal.tag is not None:
        return valve
    inputs = {role: source for role, source in valve.inputs.items() if source is not meter}
    return replace(valve, inputs=inputs)
