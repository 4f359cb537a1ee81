"""The work of refusing a file is bounded, however many names it has."""

import difflib

import pytest

from flowsoft.config.load import parse_config
from flowsoft.errors import InputError
from flowsoft.wording import nearest
from tests.support.plant import WATER_TEMPLATE

MANY = 310
CALIBRATION = """method = "iec"
drop = ["1 bar", "2 bar"]
mv = { range = [0, 100], travel = [0, 100], cv = [0, 9], band = [5, 5] }
"""
VALVE = '[valves.FV-{n}]\ntemplate = "water"\n'
KINDS = {
    "calibrations": (VALVE + "[calibrations.FCV-{n}]\n" + CALIBRATION, "FV-1000"),
    "templates": ('[templates.globe-{n}]\n[valves.FV-{n}]\ntemplate = "glob-{n}"\n', "globe-1000"),
    "fluids": (
        VALVE + 'fluid = "oyl-{n}"\n[fluids.oil-{n}]\nphase = "liquid"\nspecific_gravity = 1\n',
        "oil-1000",
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_full_of_wrong_names_is_refused_without_comparing_each_with_all(monkeypatch, kind):
    compared, compare = [], difflib.get_close_matches
    monkeypatch.setattr(
        difflib, "get_close_matches", lambda word, names, n: compared.extend(names) or compare(word, names, n)
    )
    table, meant = KINDS[kind]
    with pytest.raises(InputError) as refusal:
        parse_config(WATER_TEMPLATE + "".join(table.replace("{n}", str(1000 + n)) for n in range(MANY)))
    lines = str(refusal.value).split("\n")
    assert f'Did you mean "{meant}"?' in lines[0]
    assert (len(lines), lines[-1]) == (101, "... and at least 201 more mistakes.")
    assert len(compared) < MANY**2 / 5


@pytest.mark.parametrize("typed", ["fv-4711", "FV4711", "XFV-4711", "FV-4711A", "FCV-4711", "FV_4711"])
def test_the_name_that_was_meant_is_found_among_thousands(typed):
    names = [f"{kind}-{number}" for kind in ("FV", "LV") for number in range(5000)]
    assert nearest(typed, names) == 'Did you mean "FV-4711"?'
