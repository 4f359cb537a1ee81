"""The sd_notify protocol. Anywhere but under systemd it does nothing."""

import asyncio
import os
import socket
import sys
from contextlib import suppress


def notify(state: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if sys.platform != "win32" and address:
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


async def feed_watchdog() -> None:
    """It shares the cycle's loop, but no task: neither a long `cycle` nor a slow reload may starve it."""
    while True:
        await asyncio.sleep(1)
        notify("WATCHDOG=1")
