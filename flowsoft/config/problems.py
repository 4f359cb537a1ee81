"""Collects every mistake in a configuration, each with its key and its cure."""

import difflib
import re
import typing
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from flowsoft.errors import InputError
from flowsoft.wording import nearest, quoted

Key = tuple[str | int, ...]
M = TypeVar("M", bound=BaseModel)

_MOST_SHOWN = 100
_MOST_SOUGHT = 300  # a cure may search all names, so to find every mistake would take quadratic time
_BOUNDS = {
    "greater_than": "above",
    "greater_than_equal": "at least",
    "less_than": "below",
    "less_than_equal": "at most",
}
_FORMS = {
    "string": "text in quotes",
    "path": "a path in quotes",
    "model": "a table, such as { key = value }",
    "dict": "a table, such as { key = value }",
    "tuple": "a list, such as [1, 2]",
    "list": "a list, such as [1, 2]",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
}


def _dotted(key: Key) -> str:
    parts = (str(part) if re.fullmatch(r"[\w-]+", str(part)) else quoted(part) for part in key)
    return ".".join(parts)


def _models_in(annotation: Any) -> Iterable[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


def _keys_at(model: type[BaseModel], key: Key) -> Iterable[str]:
    for part in key:
        if field := model.model_fields.get(str(part)):
            model = next(iter(_models_in(field.annotation)), model)
    return model.model_fields


def _explain(model: type[BaseModel], error: ErrorDetails) -> str:
    kind, context, value = error["type"], error.get("ctx", {}), error["input"]
    if kind == "value_error":
        return str(context["error"])
    if kind == "extra_forbidden":
        return f"unknown key. {nearest(error['loc'][-1], _keys_at(model, error['loc'][:-1]))}"
    if kind == "missing":
        return "is missing. Add it."
    if kind == "literal_error":
        choices = re.findall("'([^']*)'", context["expected"])
        return f"{quoted(value)} is not known. {nearest(value, choices)}"
    if kind in _BOUNDS:
        return f"{quoted(value)} is out of range. Write a value {_BOUNDS[kind]} {float(*context.values()):g}."
    if (form := _FORMS.get(kind.split("_")[0])) and kind.endswith(("_type", "_parsing", "_from_float")):
        # What was typed in place of a user or a secret may well be a password.
        is_secret = any("password" in str(part) or part == "users" for part in error["loc"])
        return f"{'' if is_secret else quoted(value) + ' '}has the wrong form. Write {form}."
    return f"{error['msg']}."


class Problems:
    """A place in a file, and the list of mistakes that all places share."""

    def __init__(self, file: str, key: Key = (), found: list[str] | None = None) -> None:
        self._file, self._key = file, key
        self._found = [] if found is None else found
        self._before = len(self._found)

    def at(self, *key: str | int) -> "Problems":
        return Problems(self._file, self._key + key, self._found)

    def in_file(self, file: str) -> "Problems":
        return Problems(file, (), self._found)

    @property
    def any(self) -> bool:
        """Whether a mistake was found since this place was entered."""
        return len(self._found) > self._before

    def add(self, message: str, *key: str | int) -> None:
        """It raises all that were found once there are too many to go on."""
        self._found.append(": ".join(filter(None, (self._file, _dotted(self._key + key), message))))
        if len(self._found) > _MOST_SOUGHT:
            self.raise_any()

    def validate(self, model: type[M], table: object, **context: Any) -> M | None:
        try:
            return model.model_validate(table, context=context)
        except ValidationError as failure:
            self._report(model, failure)
            return None

    def salvage(self, model: type[M], table: Mapping[str, Any], **context: Any) -> tuple[M, set[str]]:
        """The model without its faulty keys, and those keys, so that the checks across keys can go on."""
        try:
            return model.model_validate(table, context=context), set()
        except ValidationError as failure:
            self._report(model, failure)
            faulty = {str(error["loc"][0]) for error in failure.errors()}
        sound = {key: value for key, value in table.items() if key not in faulty}
        # A misspelt key has been reported; the key that was meant is not missing as well.
        for key in faulty - set(model.model_fields):
            faulty.update(difflib.get_close_matches(key.lower()[:100], model.model_fields, n=1))
        return model.model_validate(sound, context=context), faulty

    def _report(self, model: type[BaseModel], failure: ValidationError) -> None:
        for error in failure.errors():
            self.add(_explain(model, error), *(part for part in error["loc"] if part != "[key]"))

    def raise_any(self) -> None:
        lines = list(dict.fromkeys(self._found))
        if len(lines) > _MOST_SHOWN:
            bound = "at least " if len(self._found) > _MOST_SOUGHT else ""
            lines[_MOST_SHOWN:] = [f"... and {bound}{len(lines) - _MOST_SHOWN} more mistakes."]
        if lines:
            raise InputError("\n".join(lines))
