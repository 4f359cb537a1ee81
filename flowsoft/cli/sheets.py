"""The output of `calc` and `size`: a sheet to read, or JSON."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict
from itertools import groupby
from typing import Any

from flowsoft.api.answers import Result, Sizing, public
from flowsoft.api.sheet import SheetRow, working
from flowsoft.api.steady import Answer
from flowsoft.cli.terminal import print_lines
from flowsoft.plant.valve import Valve


def print_calculation(answer: Answer, as_json: bool) -> None:
    valve, result = answer.valve, public(Result, answer)
    rows = working(valve, answer.results.item())
    if as_json:
        _print_json(answer, asdict(result) | {"working": [row._asdict() for row in rows]})
    else:
        _print_sheet(valve, rows, result)


def print_sizing(sizing: Sizing, answer: Answer, finds_opening: bool, as_json: bool) -> None:
    valve, unit = answer.valve, sizing.flow_unit
    if as_json:
        _print_json(answer, asdict(sizing))
        return
    at_opening = [("Opening", sizing.opening, "% open"), ("Signal", sizing.mv, "")]
    at_drop = [("P2", sizing.p2, "kPaA"), ("Pressure drop", sizing.dp, "kPa")]
    given = [("Flow", sizing.flow, unit), ("P1", float(answer.results.p1), "kPaA")]
    if finds_opening:
        given += at_drop
        found = [("Required Cv", sizing.cv, ""), ("Required Kv", sizing.kv, ""), *at_opening]
        found += [("Rated Cv", valve.rated_cv, ""), ("Flow when wide open", sizing.max_flow, unit)]
    else:
        given += [*at_opening, ("Cv", sizing.cv, "")]
        found = [*at_drop, ("Most flow at this opening", sizing.max_flow, unit)]
    found += [("Regime", sizing.regime or math.nan, ""), ("Sigma", sizing.sigma, "")]
    found += [("Cavitation margin", sizing.cavitation_margin, "kPa")]
    rows = [*(SheetRow("Given", *row) for row in given), *(SheetRow("Result", *row) for row in found)]
    _print_sheet(valve, [row for row in rows if row.text != "-"], sizing)


def _print_json(answer: Answer, fields: dict[str, Any]) -> None:
    valve = answer.valve
    known = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in fields.items()
    }
    if math.isnan(answer.results.choked):
        known["choked"] = None
    notes = {"assumptions": valve.assumptions, "warnings": valve.warnings}
    print(json.dumps({"name": valve.name, "method": valve.method, **known, **notes}, indent=2))


def _print_sheet(valve: Valve, rows: Iterable[SheetRow], result: Result | Sizing) -> None:
    print_lines(f"{valve.name}  {valve.description}".rstrip())
    rows = [*rows, SheetRow("Result", "Quality", result.quality)]
    for section, members in groupby(rows, lambda row: row.section):
        print(f"\n{section}")
        for row in members:
            print_lines(f"  {row.label:<28}{row.text:>16} {row.unit}".rstrip())
    if result.reason:
        print_lines(f"  Reason: {result.reason}")
    for heading, notes in (("Assumed", valve.assumptions), ("Warnings", valve.warnings)):
        if notes:
            print_lines("", heading, *(f"  {note}" for note in notes))
