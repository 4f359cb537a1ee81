"""What a reload added, changed and removed, for the log."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass

from flowsoft.config.config import Config
from flowsoft.wording import counted

_MOST_NAMED = 50
# These follow from other fields, or are another service's.
_UNSAID = {"valves", "unselected", "input_tags", "stamps", "full_scale_mass", "assumptions", "warnings"}


def differences(old: Config, new: Config) -> Iterator[str]:
    """A line for each kind of difference. They name settings but give no values, which may be secrets."""
    before, after = ({asset.name: asset for asset in config.assets} for config in (old, new))
    changed = [
        f"{name} ({', '.join(keys)})"
        for name, asset in after.items()
        if name in before and asset != before[name] and (keys := _changed_fields(before[name], asset))
    ]
    for verb, names in (
        ("Added", [name for name in after if name not in before]),
        ("Changed", changed),
        ("Removed", [name for name in before if name not in after]),
    ):
        if names:
            yield f"{verb} {counted(len(names), 'valve')}: {_listed(names)}."
    if settings := _changed_fields(old, new):
        yield f"Changed the settings: {_listed(settings)}."


def _changed_fields(old: object, new: object) -> list[str]:
    mine, theirs = _settings(old), _settings(new)
    return [name for name in mine | theirs if mine.get(name) != theirs.get(name)]


def _settings(holder: object) -> dict[str, object]:
    """By name. A valve's body and inputs are opened, since users write their keys on the valve itself."""
    assert is_dataclass(holder)
    found = {each.name: getattr(holder, each.name) for each in fields(holder) if each.name not in _UNSAID}
    body, inputs = found.pop("body", None), found.pop("inputs", {})
    return {**(_settings(body) if body else {}), **inputs, **found}


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
