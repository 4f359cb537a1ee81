"""Running until the user or the service manager says stop."""

import asyncio
import signal
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def on_signals(action: Callable[[], object], *names: str) -> Iterator[None]:
    """For those of the signals that this system has. `loop.add_signal_handler` does not work on Windows."""
    loop = asyncio.get_running_loop()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = [signal.signal(number, lambda *_: loop.call_soon_threadsafe(action)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def run_until_signalled(work: Coroutine[Any, Any, None]) -> None:
    """Ctrl-C, Ctrl-Break or SIGTERM cancels the work, which may then tidy up undisturbed."""

    async def supervise() -> None:
        task = asyncio.create_task(work)
        with on_signals(lambda: task.cancelling() or task.cancel(), "SIGINT", "SIGTERM", "SIGBREAK"):
            await asyncio.wait([task])
        if not task.cancelled():
            task.result()

    asyncio.run(supervise())
