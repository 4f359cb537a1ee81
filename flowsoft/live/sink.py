"""Where results go."""

from typing import Protocol

from flowsoft.config.config import Config
from flowsoft.frame import Frame


class Sink(Protocol):
    """It runs from entry to exit. No call waits: what a slow peer cannot take is dropped or queued."""

    async def __aenter__(self) -> object: ...

    async def __aexit__(self, *error: object) -> None: ...

    def publish(self, frame: Frame) -> None: ...

    def reconfigure(self, config: Config) -> None:
        """The next frame is of this configuration, and follows at once."""
