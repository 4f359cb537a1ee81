"""Valves that start from a [templates.NAME] table."""

from collections.abc import Mapping
from typing import Any

from flowsoft.config.problems import Problems
from flowsoft.wording import nearest, quoted

# A valve's own value for one key of a set displaces the template's value for another.
_ALTERNATIVES = (
    {"cv", "kv", "av", "sonic_conductance", "effective_area"},
    {"density", "specific_gravity"},
    {"tag", "value"},
)


def _merged(base: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    if own.get("phase", base.get("phase")) != base.get("phase", own.get("phase")):
        return dict(own)  # another fluid altogether
    displaced = {key for keys in _ALTERNATIVES if keys & own.keys() for key in keys} - own.keys()
    merged = {key: value for key, value in base.items() if key not in displaced}
    for key, value in own.items():
        inherited = merged.get(key)
        merged[key] = (
            _merged(inherited, value) if isinstance(value, dict) and isinstance(inherited, dict) else value
        )
    return merged


def _named(value: Any, name: str) -> Any:
    if isinstance(value, dict):
        return {key: _named(item, name) for key, item in value.items()}
    return value.replace("{name}", name) if isinstance(value, str) else value


def apply_template(
    name: str, table: Mapping[str, Any], templates: Mapping[str, Mapping[str, Any]], problems: Problems
) -> dict[str, Any] | None:
    """A template may itself start from another."""
    merged, seen = dict(table), set()
    while (template := merged.pop("template", None)) is not None:
        if not isinstance(template, str) or template not in templates:
            problems.add(
                f"there is no template {quoted(template)}. {nearest(template, templates)}", "template"
            )
            return None
        if template in seen:
            problems.add(f"template {quoted(template)} starts from itself. Break the circle.", "template")
            return None
        seen.add(template)
        merged = _merged(templates[template], merged)
    result: dict[str, Any] = _named(merged, name)
    return result
