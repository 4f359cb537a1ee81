import re
import textwrap

from tests.golden.compare import compare

COMMANDS = ["", "demo", "init", "browse", "check", "run", "calc", "size", "replay", "calibrate", "journal"]
COMMANDS += ["cert", "cert create", "cert show", "cert trust", "password"]


def test_help(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")  # the list of commands is cut to the width, not wrapped
    text = ""
    for command in COMMANDS:
        done = cli(*command.split(), "--help")
        assert done.returncode == 0
        words = " ".join(re.sub(r"\x1b\[[\d;]*m|[\u2500-\u257f]", " ", done.stdout).split())
        words = re.sub(r"(?<=\w-) ", "", words)  # a line may break after a hyphen
        text += "".join(textwrap.fill(part, 110) + "\n" for part in re.split(r" (?=--\w)", words)) + "\n"
    compare("help.txt", text)
