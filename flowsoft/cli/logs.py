"""The log on standard error: one line for each entry, readable or as JSON."""

import json
import logging
from datetime import UTC, datetime
from textwrap import indent

from flowsoft.cli.terminal import printable


def _time(entry: logging.LogRecord) -> str:
    return datetime.fromtimestamp(entry.created, UTC).astimezone().isoformat(timespec="milliseconds")


class _Readable(logging.Formatter):
    def format(self, entry: logging.LogRecord) -> str:
        line = f"{_time(entry)} {entry.levelname:<7} {printable(entry.getMessage())}"
        if entry.exc_info:
            trace = "\n".join(map(printable, self.formatException(entry.exc_info).split("\n")))
            line += "\n" + indent(trace, "    ")
        return line


class _Json(logging.Formatter):
    def format(self, entry: logging.LogRecord) -> str:
        fields = {
            "time": _time(entry),
            "level": entry.levelname.lower(),
            "logger": entry.name,
            "message": entry.getMessage(),
        }
        if entry.exc_info:
            fields["exception"] = self.formatException(entry.exc_info)
        return json.dumps(fields)


def start_logging(level: int = logging.WARNING, as_json: bool = False) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if as_json else _Readable())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("flowsoft").setLevel(level)
    # asyncua logs each retry and each refused request, with its contents. flowsoft reports these itself.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
