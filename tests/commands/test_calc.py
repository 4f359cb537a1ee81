import json
import subprocess
import sys

import numpy as np
import pytest

import flowsoft
from tests.support.plant import config_text

POINT = "--p1", "1100 kPaA", "--p2", "1000 kPaA"


@pytest.fixture
def ask(cli, tmp_path):
    def run(command, *arguments, **changes):
        path = tmp_path / "plant.toml"
        path.write_text(config_text(**changes), encoding="utf-8")
        ended = cli(command, path, "V", *arguments)
        return json.loads(ended.stdout) if "--json" in arguments else ended

    return run


def test_the_sheet_shows_the_working(ask):
    sheet = " ".join(ask("calc", "--mv", "100", *POINT, description="[bold]x\x1b[2J").stdout.split())
    for expected in (
        r"V [bold]x\x1b[2J",
        "Opening 100.0 % open",
        "Kv 100.0",
        "Density 999.1 kg/m3",
        "FL 0.9000",
        "Limiting drop 814.8 kPa",
        "Incipient from a drop of 600.0 kPa",
        "Flow 100.0 m3/h",
        "Flow by fci 100.0 m3/h",
        "Quality good",
    ):
        assert expected in sheet


def test_json(ask):
    result = ask("calc", "--mv", "100", *POINT, "--json")
    expected = {"flow": 100, "mass_flow": 99_910, "cv": 115.607, "sigma": 10, "cavitation_margin": 500}
    assert {key: result[key] for key in expected} == pytest.approx(expected, rel=1e-5)
    assert [result[key] for key in ("regime", "choked", "quality", "reason")] == ["normal", False, "good", ""]
    assert 0 < result["flow_uncertainty"] < 100


def test_a_bad_number_is_null(ask):
    result = ask("calc", "--mv", "50", "--p1", "-5 barG", "--p2", "1 barA", "--json")
    assert [result[key] for key in ("flow", "sigma", "regime", "choked")] == [None] * 4
    assert (result["quality"], result["reason"]) == ("bad", "p1 has an impossible value")


def test_constants_stand_in_and_flags_outrank_them(ask):
    assert ask("calc", "--dp", "25 kPa", "--json", mv=100, p2="2 barA")["flow"] == pytest.approx(50)
    assert ask("calc", *POINT, "--json", mv=100, p2="2 barA")["flow"] == pytest.approx(100)


def test_mv_is_the_signal_as_the_dcs_shows_it(ask):
    mv = {"tag": "i=1", "closed": 100, "open": 0}
    assert ask("calc", "--mv", "30", *POINT, "--json", mv=mv)["opening"] == pytest.approx(70)
    sizing = ask("size", "--flow", "70.6 m3/h", *POINT, "--json", mv=mv)
    assert [sizing["opening"], sizing["mv"]] == pytest.approx([70, 30])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("calc", *POINT), "--mv is missing"),
        (("calc", "--mv", "half", *POINT), '--mv: "half" is not a number'),
        (
            ("calc", "--mv", "5", "--p1", "6 bar", "--p2", "1 barA"),
            '--p1: "bar" does not say gauge or absolute',
        ),
        (("calc", "--mv", "5", "--p1", "6 barA"), "--p2 is missing"),
        (("calc", "--mv", "5", *POINT, "--density", "800 kg/m3"), "--density is only for"),
        (("size", "--flow", "5 Nm3/h", *POINT), '--flow: "Nm3/h" does not suit liquid'),
        (("size", "--flow", "5 m3/h", "--mv", "5", *POINT), "Give --p2 for the opening"),
    ],
)
def test_a_mistake_names_its_flag(ask, arguments, message):
    ended = ask(*arguments)
    assert (ended.returncode, ended.stdout) == (2, "")
    assert ended.stderr.startswith(message)


def test_size_finds_the_opening_in_any_unit(ask):
    sizing = ask("size", "--flow", "850 L/min", *POINT, "--json")
    assert [sizing[key] for key in ("kv", "opening", "max_flow")] == pytest.approx([51, 50, 1666.667])
    assert "Required Kv 51.00" in " ".join(ask("size", "--flow", "51 m3/h", *POINT).stdout.split())


def test_size_finds_the_drop(ask):
    sizing = ask("size", "--flow", "102 m3/h", "--mv", "50", "--p1", "1100 kPaA", "--json")
    assert [sizing["dp"], sizing["p2"]] == pytest.approx([400, 700])


@pytest.mark.parametrize(
    ("flow", "words"), [(250, "out of reach: wide open, it passes 100.0 m3/h"), (1, "too small")]
)
def test_size_gives_the_cv_of_the_valve_that_it_would_take(ask, flow, words):
    sizing = ask("size", "--flow", f"{flow} m3/h", *POINT, "--json")
    assert (sizing["kv"], sizing["opening"], sizing["reachable"]) == (pytest.approx(flow), None, False)
    assert words in sizing["reason"]


def test_size_says_when_choking_puts_the_flow_out_of_reach(ask):
    arguments = "size", "--flow", "300 m3/h", "--mv", "100", "--p1", "1100 kPaA"
    assert "chokes at 285.4 m3/h, however low P2 falls" in ask(*arguments).stdout
    assert ask(*arguments, "--json")["dp"] is None


def test_the_api_broadcasts_and_a_bad_point_stands_alone(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text(config_text(), encoding="utf-8")
    valve = flowsoft.load_valves(str(path))["V"]
    result = valve.calc(mv=[[50], [100]], p1="1100 kPaA", p2=([1000, 700, np.nan], "kPaA"))
    np.testing.assert_allclose(result.flow, [[51, 102, np.nan], [100, 200, np.nan]])
    assert result.quality.tolist() == [["good", "good", "bad"]] * 2
    assert valve.calc(mv=[], p1="11 barA", p2="10 barA").flow.shape == (0,)
    with pytest.raises(flowsoft.InputError, match="p1: needs a unit"):
        valve.calc(mv=50, p1=1100, p2="10 barA")
    with pytest.raises(flowsoft.InputError, match="do not fit together"):
        valve.calc(mv=[1, 2], p1=([11, 12, 13], "barA"), p2="10 barA")


def test_the_api_reports_mistakes_like_a_file():
    with pytest.raises(flowsoft.InputError, match=r'stile: unknown key\. Did you mean "style"'):
        flowsoft.ControlValve(cv=4, stile="globe", characteristic="linear", fluid="water")


def test_the_api_does_not_import_an_opc_ua_stack():
    script = (
        "import sys; from flowsoft import *; print(sorted({'asyncua', 'aiohttp', 'numpy'} & {*sys.modules}))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "['numpy']"


def test_a_valve_that_names_no_tags_can_be_worked_out_but_not_checked(ask, cli, tmp_path):
    bare = {"mv": {"closed": 100, "open": 0}, "p1": None, "p2": None, "fluid": "water"}
    result = ask("calc", "--mv", "0", *POINT, "--temperature", "15 degC", "--json", **bare)
    assert result["flow"] == pytest.approx(100, rel=1e-3)
    assert list(flowsoft.load_valves(tmp_path / "plant.toml")) == ["V"]
    assert "p1: is missing" in cli("check", tmp_path / "plant.toml").stderr


def test_size_takes_a_constant_opening_only_where_nothing_gives_p2(ask):
    assert ask("size", "--flow", "50 m3/h", *POINT[:2], "--json", mv=100)["dp"] == pytest.approx(25)
    assert ask("size", "--flow", "51 m3/h", *POINT, "--json", mv=100)["opening"] == pytest.approx(50)


def test_steam_is_not_called_saturated_once_it_has_a_temperature(ask):
    arguments = "calc", "--mv", "50", *POINT
    assert "saturated" in ask(*arguments, fluid="steam").stdout
    assert "saturated" not in ask(*arguments, "--temperature", "300 degC", fluid="steam").stdout


def test_iec_is_not_shown_beside_fci_without_the_fl_that_chokes_it(ask):
    assert "Flow by iec" in ask("calc", "--mv", "50", *POINT, method="fci").stdout
    assert "Flow by iec" not in ask("calc", "--mv", "50", *POINT, method="fci", fl=None).stdout


def test_true_is_not_one_percent(ask):
    assert "for an on_off valve" in ask("calc", "--mv", "true", *POINT).stderr
    assert ask("calc", "--mv", "true", *POINT, "--json", characteristic="on_off")["opening"] == 100


def test_the_api_takes_no_masked_or_infinite_value_for_a_number():
    valve = flowsoft.ControlValve(kv=100, characteristic="linear", fl=0.9, fluid="water")
    point = {"p1": "11 barA", "p2": "10 barA", "temperature": "15 degC"}
    assert valve.calc(mv=np.ma.array([50, 60], mask=[0, 1]), **point).quality.tolist() == ["good", "bad"]
    assert valve.size(([50, np.inf], "m3/h"), **point).reachable.tolist() == [True, False]
    with pytest.raises(flowsoft.InputError, match="do not fit together"):
        flowsoft.rate_kv(flow=([1, 2], "m3/h"), dp=([1, 2, 3], "bar"))
