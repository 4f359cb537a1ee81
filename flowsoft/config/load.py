"""Reads a configuration file, and reports all of its mistakes together."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from flowsoft.config.calibration import CalibrationEntry
from flowsoft.config.config import Config, Overrides
from flowsoft.config.fields import Duration, RelativePath, Section
from flowsoft.config.fluid import BUILT_IN, NamedFluid, read_fluid
from flowsoft.config.problems import Problems
from flowsoft.config.record import RecordSettings
from flowsoft.config.resolve import resolve_valve
from flowsoft.config.server import ServerSettings
from flowsoft.config.source import SourceSettings
from flowsoft.config.stand_ins import with_stand_ins
from flowsoft.config.templates import apply_template
from flowsoft.config.users import User
from flowsoft.config.valve_entry import ValveEntry, checked_name
from flowsoft.config.web import WebSettings
from flowsoft.errors import InputError
from flowsoft.files import decoded, stamp_of
from flowsoft.physics.constants import ATMOSPHERE
from flowsoft.plant import units
from flowsoft.plant.outputs import CONNECTED, HEARTBEAT
from flowsoft.plant.valve import Valve
from flowsoft.wording import nearest, quoted

_LARGEST_FILE = 64 * 2**20


def _absolute(text: object) -> float:
    if units.PRESSURE.unit(units.split_quantity(text, "101.325 kPaA")[1]).gauge:
        raise ValueError(
            'is what gauge pressures are measured from. Write it as absolute, like "101.325 kPaA".'
        )
    if not 30e3 <= (pressure := units.PRESSURE.parse(text)) <= 200e3:
        raise ValueError(f"{quoted(text)} is not an atmosphere. Check its unit.")
    return pressure


Atmosphere = Annotated[float, BeforeValidator(_absolute)]


class FileEntry(Section):
    cycle: Annotated[Duration, Field(ge=0.01, le=3600)] = 1.0
    atmosphere: Atmosphere = ATMOSPHERE
    state_dir: RelativePath = Field(default=Path("state"), validate_default=True)
    valve_list: RelativePath | None = None
    source: SourceSettings | None = None
    server: ServerSettings = Field(default_factory=dict, validate_default=True)
    web: WebSettings = Field(default_factory=dict, validate_default=True)
    record: RecordSettings = Field(default_factory=dict, validate_default=True)
    users: dict[str, User] = Field(default_factory=dict)
    fluids: dict[str, dict[str, Any]] = Field(default_factory=dict)
    templates: dict[str, dict[str, Any]] = Field(default_factory=dict)
    valves: dict[str, Any] = Field(default_factory=dict)
    calibrations: dict[str, CalibrationEntry] = Field(default_factory=dict)


def read_text(path: Path) -> str:
    """In any encoding of Unicode, and with any line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        hint = " `flowsoft init` writes a starting one." if isinstance(error, FileNotFoundError) else ""
        raise InputError(f"{path}: cannot be read: {error.strerror}.{hint}") from None
    if len(raw) > _LARGEST_FILE:
        raise InputError(f"{path}: is over {_LARGEST_FILE // 2**20} MB. Is it really a configuration?")
    try:
        return decoded(raw).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        # A code page does not name itself, and a wrong guess would change tag names in silence.
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} is not UTF-8 or UTF-16 text. Save the file with the encoding UTF-8."
        ) from None


def _toml_cure(text: str, error: str) -> str:
    """It names the odd character, but never quotes the line, which may hold a secret."""
    place = re.search(r"line (\d+), column (\d+)", error)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if "\\" in error or "hex" in error:
        return r"Write a Windows path in single quotes, as in 'C:\flowsoft\state'."
    if "twice" in error or "overwrite" in error:
        return "A key or a valve appears twice; keep one."
    if found.isalnum() and not found.isascii():
        return 'A name or a value with such letters needs quotes, as in [valves."給水弁"].'
    if not found.isascii():
        return f"The character there is a {unicodedata.name(found, 'control code')}. Type it again, plainly."
    return 'A line reads key = value, with text in straight quotes, as in cycle = "1 s".'


def _parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}. {_toml_cure(text, str(error))}") from None


def _valve_tables(entry: FileEntry, problems: Problems) -> Iterator[tuple[str, Any, Problems]]:
    for name, table in entry.valves.items():
        yield name, table, problems.at("valves", name)
    if entry.valve_list is None:
        return
    from flowsoft.config.valve_list import read_valve_list  # its readers are slow to import

    try:
        rows = read_valve_list(entry.valve_list, [*ValveEntry.model_fields, "template"])
    except InputError as error:
        for line in str(error).split("\n"):
            problems.add(line, "valve_list")
        return
    for where, name, table in rows:
        yield name, table, problems.in_file(where).at(name)


def _read_valves(entry: FileEntry, problems: Problems, needs_inputs: bool) -> list[tuple[Valve, Problems]]:
    fluids: dict[str, NamedFluid | None] = dict(BUILT_IN)
    for name, table in entry.fluids.items():
        fluids[name] = read_fluid(name, table, problems.at("fluids", name), entry.atmosphere)
    valves, names = [], set()
    for name, table, place in _valve_tables(entry, problems):
        try:
            if checked_name(name) in names:
                raise ValueError("this valve is defined twice. Keep one, or rename the other.")
            if not isinstance(table, dict):
                raise ValueError("is not a valve. Put a valve's keys under [valves.NAME].")
        except ValueError as error:
            place.add(str(error))
            continue
        names.add(name)
        merged = apply_template(name, table, entry.templates, place)
        calibration = entry.calibrations[name].resolve() if name in entry.calibrations else None
        if merged is None:
            continue
        keys = merged if needs_inputs else with_stand_ins(merged)
        if valve := resolve_valve(name, keys, fluids, entry.atmosphere, place, calibration):
            valves.append((valve, place))
    # A renamed valve must not lose its calibration in silence.
    for name in entry.calibrations:
        if names and name not in names:
            cure = f"Rename or remove this. {nearest(name, names)}"
            problems.add(f"there is no such valve. {cure}", "calibrations", name)
    return valves


def _check_targets(valves: Sequence[tuple[Valve, Problems]], readers: Mapping[str, str]) -> None:
    """Ids that differ only in `ns=` against `nsu=` are compared once the source has told its namespaces."""
    writers: dict[str, str] = {}
    for valve, place in valves:
        for tag, target in valve.write_back.items():
            writer = tag if tag in (HEARTBEAT.tag, CONNECTED.tag) else f"{valve.name}.{tag}"
            if target in readers:
                clash = f"is the input {readers[target]}, and flowsoft never writes to one"
            elif writers.setdefault(target, writer) != writer:
                clash = f"is written by {writers[target]} already"
            else:
                continue
            place.add(f"{quoted(target)} {clash}. Choose another tag.", "write_back", tag)


def parse_config(
    text: str,
    path: Path = Path("plant.toml"),
    areas: Sequence[str] = (),
    overrides: Overrides | None = None,
    *,
    needs_inputs: bool = True,
) -> Config:
    problems, tables = Problems(str(path)), _parse_toml(text, path)
    for (table, key), value in (overrides or {}).items():
        if isinstance(tables.setdefault(table, {}), dict):
            tables[table][key] = value
    entry, faulty = problems.salvage(FileEntry, tables, folder=path.absolute().parent)
    stamps = {entry.valve_list: stamp_of(entry.valve_list)} if entry.valve_list else {}
    placed = _read_valves(entry, problems, needs_inputs)
    valves = [valve for valve, _ in placed]
    readers = {
        source.signal.tag: f"{valve.name}.{role}"
        for valve in valves
        for role, source in valve.inputs.items()
        if source.signal and source.signal.tag
    }
    _check_targets(placed, readers)
    for key, listener in (("server", entry.server), ("web", entry.web)):
        if "users" not in faulty and (mistake := listener.refusal(entry.users)):
            problems.add(mistake, key)
    if not valves and not problems.any:
        problems.add("there is no valve. Add a [valves.NAME] table, or a `valve_list`.", "valves")
    problems.raise_any()

    known_areas = dict.fromkeys(valve.area for valve in valves)
    for area in areas:
        if area not in known_areas:
            problems.add(f"no valve is in the area {quoted(area)}. {nearest(area, known_areas)}")
    problems.raise_any()
    return Config(
        path=path,
        valve_list=entry.valve_list,
        cycle=entry.cycle,
        atmosphere=entry.atmosphere,
        state_dir=entry.state_dir,
        areas=tuple(areas),
        overrides=overrides or {},
        source=entry.source,
        server=entry.server,
        web=entry.web,
        record=entry.record,
        users=entry.users,
        valves=tuple(valve for valve in valves if not areas or valve.area in areas),
        unselected=tuple(valve for valve in valves if areas and valve.area not in areas),
        input_tags=frozenset(readers),
        stamps=stamps,
    )


def load_config(path: Path, areas: Sequence[str] = (), overrides: Overrides | None = None) -> Config:
    stamp = stamp_of(path)
    config = parse_config(read_text(path), path, areas, overrides)
    return replace(config, stamps={path: stamp, **config.stamps})


def load_for_points(path: Path) -> Config:
    """For operating points that are typed in, so that a valve need not name its inputs."""
    return parse_config(read_text(path), path, needs_inputs=False)
