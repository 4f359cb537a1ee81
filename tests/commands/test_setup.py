import json
import logging
import os
import re
import subprocess
import sys
from dataclasses import replace

import pytest

from flowsoft.cli.logs import _Json, _Readable
from flowsoft.config.load import load_config, parse_config
from tests.support.plant import config_text
from tests.support.processes import flowsoft


def test_init_writes_a_file_that_checks_and_never_overwrites(cli, tmp_path):
    assert cli("init", tmp_path).returncode == 0
    path = tmp_path / "plant.toml"
    checked = cli("check", path)
    assert (checked.returncode, "assumed: fl = 0.9 (typical of style globe)" in checked.stdout) == (0, True)
    path.write_text("mine", encoding="utf-8")
    assert (cli("init", path).returncode, path.read_text(encoding="utf-8")) == (2, "mine")
    assert list(tmp_path.iterdir()) == [path]


def test_check_warns_of_a_certificate_that_run_would_lack(cli, tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text(config_text({"server": {"security": "Basic256Sha256"}}), encoding="utf-8")
    checked = cli("check", path)
    assert (checked.returncode, "2 warnings" in checked.stdout) == (0, True)
    assert "warning: server.private_key" in checked.stdout


def test_the_defaults_that_init_shows_are_the_real_ones(cli, tmp_path):
    cli("init", tmp_path)
    path = tmp_path / "plant.toml"
    text = path.read_text(encoding="utf-8")
    explicit, count = re.subn(r"(?m)^# (?=\w+ = )(?!.*for example)", "", text)

    def settings(config):
        return replace(config, stamps={}, assets=[replace(valve, assumptions=()) for valve in config.valves])

    assert count == 8
    assert settings(parse_config(explicit, path)) == settings(load_config(path))
    (whole,) = parse_config(re.sub(r"(?m)^# (?=[\w.]+ = )(?!.*xlsx)", "", text), path).valves
    assert all(
        (whole.write_back, *whole.line.upstream[:2], whole.line.downstream.loss, whole.inputs["running"])
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("check", "absent.toml"), "`flowsoft init` writes a starting one"),
        (("check", "."), "cannot be read"),
        (("check", "plant.toml", "--area", "Plan"), 'Did you mean "Plant"?'),
        (("check", "plant.toml", "--connect"), "source: is missing"),
        (("calc", "plant.toml", "v"), 'there is no valve "v". Did you mean "V"?'),
        (("calc", "plant.toml", "V", "--nonsense"), "No such option"),
    ],
)
def test_a_users_mistake_exits_with_2(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.toml").write_text(config_text(), encoding="utf-8")
    ended = cli(*arguments)
    assert (ended.returncode, message in ended.stderr) == (2, True)


def test_a_pipe_with_a_narrow_code_page_does_not_crash(tmp_path):
    (tmp_path / "plant.toml").write_text(config_text(area="給水"), encoding="utf-8")
    ended = flowsoft("check", "plant.toml", cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (ended.returncode, r"\u7d66" in ended.stdout) == (0, True)


def test_help_loads_no_heavy_library():
    script = "import sys, flowsoft.cli.commands\n"
    script += "print({'numpy', 'asyncua', 'polars', 'pydantic'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_a_name_cannot_forge_a_log_line():
    entry = logging.makeLogRecord(
        {"msg": "%s is Bad", "args": ("給水\nERROR x\x1b\u2028",), "levelname": "INFO"}
    )
    assert _Readable().format(entry).endswith(r"INFO    給水\nERROR x\x1b\u2028 is Bad")
    (line,) = _Json().format(entry).splitlines()
    assert json.loads(line)["message"] == entry.getMessage()
