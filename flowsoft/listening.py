"""A listening socket that is opened again when it closes under us.

On Windows, asyncio closes it after any error in accepting a connection, such as a client that hangs up at
that moment, and its `Server` goes on saying that it serves (CPython issue 93821).
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress

from flowsoft.throttle import ThrottledLog

log = logging.getLogger(__name__)

_LOOK_EVERY = 0.5  # s


class WatchedListener:
    """Connections that are open go on undisturbed."""

    def __init__(self, name: str, listen: Callable[[int], Awaitable[asyncio.Server]]) -> None:
        self.is_stopped = False
        self._name, self._listen = name, listen
        self._log = ThrottledLog(log.warning)

    async def start(self, port: int) -> None:
        self._server = await self._listen(port)
        self.port: int = self._server.sockets[0].getsockname()[1]
        self._watcher = asyncio.create_task(self._watch(), name=f"listener of the {self._name}")

    async def stop(self) -> None:
        self.is_stopped = True
        self._watcher.cancel()
        await asyncio.wait([self._watcher])
        self._close()

    @property
    def is_listening(self) -> bool:
        sockets = self._server.sockets
        return bool(sockets) and all(each.fileno() != -1 for each in sockets)

    def _close(self) -> None:
        with suppress(ValueError):  # a selector loop's answer to a socket that is closed already
            self._server.close()

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_EVERY)
            if self.is_listening:
                continue
            self._close()
            try:
                self._server = await self._listen(self.port)
            except OSError as error:
                outcome = f"cannot be opened again yet: {error.strerror or error}"
            else:
                outcome = "is open again"
            self._log.report(f"The {self._name}'s port {self.port} closed by itself, and {outcome}.")
