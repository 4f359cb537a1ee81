"""Inputs for a valve that names no tags, because `calc`, `size` or a Python call supplies their values."""

from collections.abc import Mapping
from typing import Any


def with_stand_ins(table: Mapping[str, Any]) -> dict[str, Any]:
    keys = dict(table)
    if "position" not in keys:
        keys.setdefault("mv", {})
    for role in ("p1", "p2"):
        if len({"p1", "p2", "dp"} & keys.keys()) < 2:
            keys.setdefault(role, {"unit": "kPaA"})
    if keys.get("fluid") != "steam":  # which is saturated until a temperature is given
        keys.setdefault("temperature", {"unit": "K"})
    for role in ("mv", "position", "p1", "p2", "dp", "temperature"):
        if isinstance(entry := keys.get(role), dict) and not entry.keys() & {"tag", "column", "value"}:
            keys[role] = {"column": role, **entry}
    return keys
