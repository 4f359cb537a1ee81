from contextlib import suppress

import pytest
from asyncua import ua
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

from flowsoft.config.nodeid import parse_node_id
from flowsoft.plant import units

AIR = 101_325
DIMENSIONS = [value for value in vars(units).values() if isinstance(value, units.Dimension)]


@pytest.mark.parametrize(
    ("text", "pascal"),
    [
        ("2 kPaG", 2e3 + AIR),
        ("2barA", 2e5),
        ("2 psig", 2 * constants.psi + AIR),
        ("2 PSIA", 2 * constants.psi),
        ("2 bar(g)", 2e5 + AIR),
        ("2 kPa abs", 2e3),
        ("2 kPa・A", 2e3),
        ("２　ＭＰａＧ", 2e6 + AIR),
        ("2 ㎪G", 2e3 + AIR),
        ("2 kg/cm²G", 2e4 * constants.g + AIR),
        ("2 mmHgA", 2 * constants.mmHg),
        ("2 mmHgG", 2 * constants.mmHg + AIR),
        ("2 mmH2OG", 2 * constants.g + AIR),
        ("2 mbarA", 200),
        ("2 MBARA", 200),
        ("2 MPAA", 2e6),
        ("2 MpaA", 2e6),
        ("−20 kPaG", AIR - 2e4),
        ("1e5 PaA", 1e5),
    ],
)
def test_pressure_levels(text, pascal):
    assert units.PRESSURE.parse(text) == pytest.approx(pascal)


@pytest.mark.parametrize("unit", ["Pa", "kPa", "MPa", "MPA", "bar", "psi", "mmHg", "kgf/cm2"])
def test_a_level_must_say_gauge_or_absolute(unit):
    with pytest.raises(ValueError, match="does not say gauge or absolute"):
        units.PRESSURE.parse(f"2 {unit}")


@pytest.mark.parametrize(
    "text",
    [
        "2 mPaA",
        "2 mpag",
        "2 mPAG",
        "2 MbarG",
        "2 MBarG",
        "10⁵ PaA",
        "1,5 barG",
        "1,000 kPaA",
        "nan kPaA",
        "1e999 kPaA",
        "2",
        2,
    ],
)
def test_what_could_be_misread_is_refused(text):
    with pytest.raises(ValueError, match="Write"):
        units.PRESSURE.parse(text)


@pytest.mark.parametrize("text", ["100 degC", "100°C", "100 ℃", "212 degF", "212 ºF", "373.15 K"])
def test_temperatures(text):
    assert units.TEMPERATURE.parse(text) == pytest.approx(373.15)


@pytest.mark.parametrize(
    ("text", "name"),
    [("m³/hr", "m3/h"), ("NM3/H", "Nm3/h"), ("l/min (ANR)", "L/min(ANR)"), ("ℓ/min", "L/min")],
)
def test_flow_units(text, name):
    assert units.flow_unit(text).name == name


PIECES = [
    "1",
    "9" * 400,
    ".",
    "e",
    "-",
    " ",
    "kPa",
    "G",
    "A",
    "(",
    "°",
    "²",
    "٣",
    "\n",
    "\0",
    "m3/h",
    "s",
    "ns=",
    ";",
    "=",
    "i",
    "%",
]
FUZZ = st.one_of(st.text(), st.lists(st.sampled_from([*PIECES, "nsu=", "g", "b"])).map("".join))


@settings(max_examples=400)
@given(FUZZ)
def test_any_text_gives_a_value_or_one_line_with_a_cure(text):
    for parse in (*(dimension.parse for dimension in DIMENSIONS), units.flow_unit, parse_node_id):
        try:
            parse(text)
        except ValueError as error:
            message = str(error)
        else:
            continue
        assert "Write" in message
        assert "\n" not in message


@settings(max_examples=400)
@given(st.sampled_from(["", "ns=3;", "nsu=urn:a%3Bb;"]), st.sampled_from("isgb"), FUZZ)
def test_a_node_id_has_one_spelling(namespace, kind, identifier):
    with suppress(ValueError):
        address = parse_node_id(f"{namespace}{kind}={identifier}")
        assert parse_node_id(str(address)) == address


@pytest.mark.parametrize(
    "text", ["i=85", "ns=02;i=007", "ns=2;s=A.B c", "ns=1;g=09087E75-8E5E-499B-954F-F2A9603DB28A"]
)
def test_node_ids_agree_with_asyncua(text):
    assert str(parse_node_id(text)) == ua.NodeId.from_string(text).to_string()
