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
from flowsoft.plant.calibration import Calibration, Fit

_PER_LINE = 12
_MEANINGS = {
    "drop": "the drops that it was fitted on",
    "applies_to": "what is delayed and lagged",
    "range": "% open; Flow is Uncertain outside",
    "travel": "% open",
    "band": "% of the flow, 95 times in 100",
}
_OF_A_LINE = {"factor": "on the described losses", "band": "% of the whole drop, at the highest flows"}

Key = tuple[str, ...]


def with_calibration(text: str, source: Path, target: Path, name: str, calibration: Calibration) -> str:
    """`text` is that of `source`. The result is to be saved as `target`, and is known to load from there."""
    try:
        document = tomlkit.parse(text if text.endswith("\n") else text + "\n")
        for key, path in moved_paths(text, source, target).items():
            _table_at(document, key[:-1])[key[-1]] = str(path)
        table = _table_at(document, ("calibrations", name))
        drops = [f"{drop / KPA:.4g} kPa" for drop in calibration.drop]
        _update(table, {"note": calibration.note, "method": calibration.method, "drop": drops})
        if (line := calibration.line) is not None:
            keys = {"factor": line.factor} if line.unknown_cv is None else {"unknown_cv": line.unknown_cv}
            _update(_table_at(table, ("line",)), keys | {"band": line.band}, _OF_A_LINE)
            described = {key: _list(numbers) for key, numbers in line.described.items()}
            _update(_table_at(table, ("line", "described")), described, {})
        for role in OPENINGS:
            if (fit := getattr(calibration, role)) is not None:
                _update(_table_at(table, (role,)), _keys_of(fit))
            elif role in table:
                del table[role]
        written = _with_lost_comments(tomlkit.dumps(document), text)
        is_intact = parse_config(written, target).valve(name).calibration == calibration
    except (TOMLKitError, InputError) as error:
        raise InputError(
            f"{target}: the calibration could not be written into the configuration.\n{error}"
        ) from None
    if not is_intact:
        raise InputError(
            f"{source}: remove the old calibration of {name}, which cannot be replaced as it is laid out."
        )
    return written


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


def _update(
    table: MutableMapping[str, Any], values: Mapping[str, Any], meanings: Mapping[str, str] = _MEANINGS
) -> None:
    """Key by key, so that comments among them stay."""
    for key, value in values.items():
        item = tomlkit.item(value)
        if key in meanings and key not in table and isinstance(table, Table):
            item.comment(meanings[key])
        table[key] = item


def _keys_of(fit: Fit) -> dict[str, Any]:
    lists = {key: _list(getattr(fit, key)) for key in ("range", "travel", "cv", "band")}
    return {"delay": f"{fit.delay:g} s", "lag": f"{fit.lag:g} s", "applies_to": fit.applies_to, **lists}


def _list(values: Sequence[float]) -> Any:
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
