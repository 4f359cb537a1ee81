"""The user's configuration, with a calibration written into it and everything else as it was."""

from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Table

from flowsoft.config.file_entry import FileEntry
from flowsoft.config.load import parse_config
from flowsoft.engine.characteristic import OPENINGS
from flowsoft.errors import InputError
from flowsoft.physics.constants import KPA
from flowsoft.plant.calibration import Calibration, GroupCalibration

_PER_LINE = 12
# By the table's name and the key.
_MEANINGS: dict[tuple[str, str], str] = {
    ("", "drop"): "the drops that it was fitted on",
    ("", "band"): "% of the sum, 95 times in 100, at these flows",
    ("", "curves"): "tells whether the valves still have the curves that were fitted",
    ("", "flows"): "kg/h through each valve",
    **{
        (role, key): meaning
        for role in OPENINGS
        for key, meaning in {
            "applies_to": "what is delayed and lagged",
            "range": "% open; Flow is Uncertain outside",
            "travel": "% open",
            "band": "% of the flow, 95 times in 100",
        }.items()
    },
    ("line", "factor"): "on the described losses",
    ("line", "band"): "% of the whole drop, at the highest flows",
    ("rows", "readings"): "the reference at those seconds, by which replay knows these rows",
}

Key = tuple[str, ...]


def with_calibrations(
    text: str, source: Path, target: Path, calibrations: Mapping[str, Calibration | GroupCalibration]
) -> str:
    """`text` is that of `source`. The result is to be saved as `target`, where these are known to load."""
    try:
        document = tomlkit.parse(text if text.endswith("\n") else text + "\n")
        for key, path in moved_paths(text, source, target).items():
            _table_at(document, key[:-1])[key[-1]] = str(path)
        for name, calibration in calibrations.items():
            _replace(_table_at(document, ("calibrations", name)), _keys_of(calibration))
        written = _with_lost_comments(tomlkit.dumps(document), text)
        loaded = parse_config(written, target, calibrated=_resting_on(calibrations))
    except (TOMLKitError, InputError) as error:
        raise InputError(
            f"{target}: the calibration could not be written into the configuration.\n{error}"
        ) from None
    for name, calibration in calibrations.items():
        if loaded.asset(name).calibration != calibration:
            raise InputError(
                f"{source}: remove the old calibration of {name}, which cannot be replaced as it is laid out."
            )
    return written


def _resting_on(calibrations: Mapping[str, Calibration | GroupCalibration]) -> set[str]:
    groups = (each for each in calibrations.values() if isinstance(each, GroupCalibration))
    return {*calibrations, *(name for group in groups for name in group.flowing)}


def moved_paths(text: str, source: Path, target: Path) -> dict[Key, Path]:
    """Paths are relative to the file. In another folder it must name the same files, by their full paths."""
    if source.absolute().parent.resolve() == target.absolute().parent.resolve():
        return {}
    entry = FileEntry.model_validate(tomlkit.parse(text).unwrap(), context={"folder": Path()})
    folder = source.absolute().parent.resolve()
    return {
        key: folder / path
        for key, path, is_typed in _paths(entry, ())
        if not path.is_absolute() and (is_typed or (folder / path).exists())
    }


def _paths(section: BaseModel, key: Key) -> Iterator[tuple[Key, Path, bool]]:
    for name, value in section:
        if isinstance(value, Path):
            is_typed = name in section.model_fields_set
            # An unsecured section refuses the paths of certificates, for which it has no use.
            if is_typed or getattr(section, "security", None) not in ("none", ("none",)):
                yield (*key, name), value, is_typed
        elif isinstance(value, BaseModel):
            yield from _paths(value, (*key, name))


def _table_at(table: MutableMapping[str, Any], key: Key) -> MutableMapping[str, Any]:
    for part in key:
        if part not in table:
            table[part] = {}
        table = table[part]
    return table


def _replace(table: MutableMapping[str, Any], values: Mapping[str, Any], name: str = "") -> None:
    """Key by key, so that comments among them stay. What is None is left out."""
    for key in [key for key in table if values.get(key) is None]:
        del table[key]
    for key, value in sorted(values.items(), key=lambda pair: isinstance(pair[1], Mapping)):
        if isinstance(value, Mapping):
            _replace(_table_at(table, (key,)), value, key)
        elif value is not None:
            item = _list(value) if isinstance(value, tuple) else tomlkit.item(value)
            if (name, key) in _MEANINGS and key not in table and isinstance(table, Table):
                item.comment(_MEANINGS[name, key])
            table[key] = item


def _keys_of(calibration: Calibration | GroupCalibration) -> dict[str, Any]:
    keys = calibration._asdict() | {"rows": calibration.rows and calibration.rows._asdict()}
    if isinstance(calibration, GroupCalibration):
        return keys | {"valves": list(calibration.valves)}
    if line := calibration.line:
        keys["line"] = line._asdict() | {"factor": None if line.unknown_cv else line.factor}
    for role in OPENINGS:
        if fit := getattr(calibration, role):
            keys[role] = fit._asdict() | {"delay": f"{fit.delay:g} s", "lag": f"{fit.lag:g} s"}
    return keys | {"drop": [f"{drop / KPA:.4g} kPa" for drop in calibration.drop]}


def _list(values: Sequence[Any]) -> Any:
    """Of numbers, or of rows of them."""
    if values and isinstance(values[0], tuple):
        return tomlkit.array("[\n" + "".join(f"    {_list(row).as_string()},\n" for row in values) + "]")
    texts = [repr(float(value)).removesuffix(".0") for value in values]
    if len(texts) <= _PER_LINE:
        return tomlkit.array(f"[{', '.join(texts)}]")
    lines = (texts[first : first + _PER_LINE] for first in range(0, len(texts), _PER_LINE))
    body = "".join(" ".join(f"{text:>7}," for text in line) + "\n" for line in lines)
    return tomlkit.array(f"[\n{body}]")


def _with_lost_comments(written: str, original: str) -> str:
    """A comment inside a list or a table that was replaced moves to the end."""
    kept = set(written.splitlines())
    lost = [line for line in original.splitlines() if line.lstrip().startswith("#") and line not in kept]
    return written + "".join(f"{line}\n" for line in lost)
