"""`flowsoft init`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from flowsoft.cli.terminal import print_lines
from flowsoft.errors import InputError

_NAME = Path("plant.toml")


def init(
    path: Annotated[Path, typer.Argument(metavar="[PATH]", help="The file to write, or its folder.")] = _NAME,
) -> None:
    """Write a commented starting configuration."""
    try:
        path = path / _NAME if path.is_dir() else path
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(Path(__file__).with_name("starter.toml").read_text(encoding="utf-8"))
    except FileExistsError as error:
        raise InputError(
            f"{error.filename}: exists already, and is left as it is. Give another PATH."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}. Give another PATH.") from None
    print_lines(str(path))
    print(
        "Put in your server and tags, then try them with `flowsoft check CONFIG --connect`.", file=sys.stderr
    )
