"""Signs that a file's writer has only paused. A cut file may well be valid: 31 is as good a Cv as 310.

A whole file can show any of them too, so they delay a file and never refuse it.
"""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from flowsoft.config.config import Config
from flowsoft.files import stamp_of

log = logging.getLogger(__name__)

WAIT, LONG_WAIT = 10.0, 60.0  # s for which the file must stay as it is
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")  # workbooks and Parquet, which do not open if cut


class Sign(NamedTuple):
    wait: float
    words: str


def text_of(path: Path) -> bytes:
    """Enough to compare lines in any encoding: UTF-16 loses its zeros. Empty if it is no text to read."""
    try:
        raw = path.read_bytes() if path.is_file() else b""
    except OSError:
        return b""
    text = b"" if raw.startswith(_NOT_TEXT) else raw.replace(b"\0", b"").rstrip(b" \t")
    # In TOML, a closing quote or bracket says as much as a line end.
    return text + b"\n" if path.suffix == ".toml" and text.endswith((b'"', b"'", b"]", b"}")) else text


def sign_of_a_cut(text: bytes, before: bytes = b"") -> Sign | None:
    """`before` is the text that is in use."""
    lines, old = ([line for line in each.splitlines() if line.strip()] for each in (text, before))
    if not lines or (old and text.endswith(_ending(before))):
        return None
    last = lines[-1]
    if not text.endswith((b"\n", b"\r")):
        if last not in old and any(line.startswith(last) for line in old):
            return Sign(LONG_WAIT, "it stops in the middle of a line that was longer")
        return Sign(WAIT, "its last line has no line end")
    if old and lines.count(old[-1]) < old.count(old[-1]) and (len(lines) < len(old) or last in old):
        return Sign(WAIT, "it ends sooner than it did")
    return None


def _ending(text: bytes) -> bytes:
    """From the last line that is like no other, since many tables may end alike."""
    counts = Counter(lines := text.splitlines())
    start = max(
        (number for number, line in enumerate(lines) if line.strip() and counts[line] == 1), default=0
    )
    return b"".join(text.splitlines(keepends=True)[start:])


def announce(path: Path, sign: Sign) -> None:
    log.warning(
        "%s may be cut short: %s. It is taken up once it has stayed as it is for %.0f s.",
        *(path, sign.words, sign.wait),
    )


async def load_when_finished(load: Callable[[], Config]) -> Config:
    """For a start. A file that was last written long ago does not wait."""
    while True:
        config = load()
        for path, stamp in config.stamps.items():
            if stamp and (sign := sign_of_a_cut(text_of(path))):
                age = time.time() - stamp[0] / 1e9  # a share's clock may be ahead of ours
                if abs(age) < sign.wait:
                    announce(path, sign)
                    due = time.monotonic() + sign.wait - max(age, 0.0)
                    while time.monotonic() < due and is_as_loaded(config):
                        await asyncio.sleep(0.5)
        if is_as_loaded(config):
            return config
        await asyncio.sleep(1)  # to let the writer finish


def is_as_loaded(config: Config) -> bool:
    """A pipe can be read only once, and so counts as unchanged."""
    return all(stamp_of(path) == stamp or path.is_fifo() for path, stamp in config.stamps.items())
