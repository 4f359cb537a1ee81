"""Holds output to that of release 1.0, in expected/. FLOWSOFT_REWRITE_GOLDEN=1 rewrites those files."""

import difflib
import json
import math
import os
import re
from pathlib import Path

import pytest

PLANT = Path(__file__).with_name("plant.toml")
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


def _is_long(number):
    """Shorter numbers were formatted for people, so their every digit counts."""
    return not number.isdigit() and len(number.partition("e")[0].replace(".", "").lstrip("0")) >= 9


def _rounded(match):
    return f"{float(match[0]):#.9g}".removesuffix(".") if _is_long(match[0]) else match[0]


def _same(expected, actual, tolerance):
    def close(a, b):
        is_inexact = tolerance or _is_long(a) or _is_long(b)
        return is_inexact and math.isclose(float(a), float(b), rel_tol=tolerance or 1e-7, abs_tol=1e-12)

    old, new = _NUMBER.split(expected), _NUMBER.split(actual)
    return old[::2] == new[::2] and all(
        a == b or close(a, b) for a, b in zip(old[1::2], new[1::2], strict=True)
    )


def compare(name, text, tolerance=None):
    """A `tolerance` applies to every number, however short."""
    __tracebackhide__ = True
    path = PLANT.parent / "expected" / name
    if os.environ.get("FLOWSOFT_REWRITE_GOLDEN"):
        path.write_text(_NUMBER.sub(_rounded, text), encoding="utf-8", newline="\n")
    expected, actual = path.read_text(encoding="utf-8").split("\n"), text.split("\n")
    shown = [
        expected[row]
        if row < len(expected) and _same(expected[row], line, tolerance)
        else _NUMBER.sub(_rounded, line)
        for row, line in enumerate(actual)
    ]
    if shown != expected:
        diff = difflib.unified_diff(expected, shown, f"expected/{name}", "now", n=2, lineterm="")
        pytest.fail("\n".join(list(diff)[:120]), pytrace=False)


def one_line(document):
    return json.dumps(document, ensure_ascii=False, separators=(",", ":"), default=str) + "\n"


def _without_usual_keys(row):
    """They would be a third of the file. A row with any others keeps them, and so differs."""
    return [*row.values()] if [*row] == ["section", "label", "value", "unit"] else row


def transcript(cli, *arguments):
    done = cli(*arguments)
    output = done.stdout
    if "--json" in arguments and output:
        output = one_line(json.loads(output, object_hook=_without_usual_keys))
    errors = done.stderr if done.returncode else ""  # otherwise it is progress, which depends on the clock
    return f"$ flowsoft {' '.join(arguments)}\n{output}{errors}exit {done.returncode}\n\n"
