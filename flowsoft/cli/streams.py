"""Standard output and error for a service, which must neither wait for their reader nor hang at its end.

A pipe that nobody reads, a terminal after Ctrl-S and a Windows console with text selected all block a write.
"""

import atexit
import errno
import io
import logging
import sys
import threading
import time
from typing import Any, TextIO

from flowsoft.wording import counted

log = logging.getLogger(__name__)

MOST_QUEUED = 1_000_000  # bytes
PATIENCE_AT_EXIT = 2.0  # s


class QueuedOutput(io.RawIOBase):
    """Each write is queued whole for a thread, or dropped whole and counted."""

    def __init__(self, target: io.RawIOBase, name: str) -> None:
        # Unbuffered, since Python's exit would wait for the lock of a buffer that the thread is stuck in.
        self._target, self._name = target, name
        self._queue = bytearray()  # with what is being written
        self._dropped = 0
        self._is_broken = False
        self._changed = threading.Condition()
        threading.Thread(target=self._keep_writing, name=name, daemon=True).start()

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._target.isatty()

    def fileno(self) -> int:
        return self._target.fileno()

    def write(self, data: Any) -> int:
        if self._is_broken:
            raise BrokenPipeError(errno.EPIPE, f"The reader of {self._name} has gone")
        with self._changed:
            if len(self._queue) + len(data) > MOST_QUEUED:
                self._dropped += bytes(data).count(b"\n")
            else:
                self._queue += data
            self._changed.notify_all()
        return len(data)

    def drain(self, timeout: float) -> None:
        """Gives up only on a reader that has taken nothing for `timeout`."""
        with self._changed:
            while (left := self._left()) and self._changed.wait_for(lambda: self._left() != left, timeout):
                pass

    def _left(self) -> int:
        return 0 if self._is_broken else len(self._queue) + self._dropped

    def _keep_writing(self) -> None:
        while not self._is_broken:
            with self._changed:
                self._changed.wait_for(self._left)
                # A line at a time, so that a slow reader's progress shows.
                data, dropped = bytes(self._queue[: self._queue.find(b"\n") + 1 or None]), self._dropped
            written = self._write_some(data) if data else 0
            if dropped and not data:  # outside the lock, since logging takes its own before it
                log.warning(
                    "Dropped %s of %s, which was not being read.", counted(dropped, "line"), self._name
                )
            with self._changed:
                del self._queue[:written]
                self._dropped -= 0 if data else dropped
                self._changed.notify_all()

    def _write_some(self, data: bytes) -> int:
        try:
            if written := self._target.write(data):
                return written
        except BrokenPipeError:
            self._is_broken = True
            return 0
        except OSError:  # such as a full disk, which may be mended
            pass
        time.sleep(0.1)
        return 0


def never_block() -> None:
    """Replaces both streams, so that it holds for a library's print or warning too."""
    sys.stderr = _queued(sys.stderr, "standard error")
    sys.stdout = _queued(sys.stdout, "standard output")


def _queued(stream: TextIO, name: str) -> TextIO:
    if not isinstance(stream, io.TextIOWrapper):  # pythonw has none
        return stream
    buffer: Any = stream.buffer
    output: Any = QueuedOutput(getattr(buffer, "raw", buffer), name)
    atexit.register(output.drain, PATIENCE_AT_EXIT)
    return io.TextIOWrapper(output, stream.encoding, stream.errors, line_buffering=True)
