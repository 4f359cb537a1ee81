"""What a reload added, changed and removed, for the log."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass

from flowsoft.config.config import Config
from flowsoft.wording import counted, listed

_MOST_NAMED = 50
# These follow from other fields, or are another service's.
_UNSAID = {
    *("assets", "unselected", "input_tags", "stamps"),
    *("full_scale_mass", "described_body", "described_line", "assumptions", "warnings"),
}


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
            yield f"{verb} {counted(len(names), 'valve')}: {listed(names, _MOST_NAMED)}."
    if settings := _changed_fields(old, new):
        yield f"Changed the settings: {listed(settings, _MOST_NAMED)}."


def _changed_fields(old: object, new: object) -> list[str]:
    mine, theirs = _settings(old), _settings(new)
    return [name for name in mine | theirs if mine.get(name) != theirs.get(name)]


def _settings(holder: object) -> dict[str, object]:
    """By name. A valve's body and inputs are opened, since users write their keys on the valve itself."""
    assert is_dataclass(holder)
    found = {each.name: getattr(holder, each.name) for each in fields(holder) if each.name not in _UNSAID}
    body, inputs = found.pop("body", None), found.pop("inputs", {})
    return {**(_settings(body) if body else {}), **inputs, **found}
