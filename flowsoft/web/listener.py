"""The listening socket: TLS, a limit on connections, and plain words when it cannot be opened."""

import asyncio
import contextlib
import errno
import os
import socket
import ssl
from collections.abc import Container

from aiohttp import web

from flowsoft.config.web import WebSettings
from flowsoft.errors import FlowsoftError, InputError
from flowsoft.listening import WatchedListener

MOST_CONNECTIONS = 200  # beside the browsers' WebSockets


async def listen(settings: WebSettings, server: web.Server, spared: Container[object]) -> WatchedListener:
    """At the limit the oldest connection gives way, unless its transport is in `spared`.

    A client that leaks connections can then neither lock others out nor use up the service's sockets.
    """

    def accept() -> asyncio.Protocol:
        transports = [each.transport for each in server.connections if each.transport is not None]
        for transport in [each for each in transports if each not in spared][: 1 - MOST_CONNECTIONS]:
            cut(transport)
        return server()

    tls = _tls(settings)

    async def open_port(port: int) -> asyncio.Server:
        return await asyncio.get_running_loop().create_server(
            accept, settings.host, port, ssl=tls, ssl_handshake_timeout=10 if tls else None
        )

    listener = WatchedListener("dashboard", open_port)
    try:
        await listener.start(settings.port)
    except (OSError, UnicodeError) as error:
        raise FlowsoftError(f"The dashboard cannot listen on {settings.listen}: {_cure(error)}") from None
    return listener


def url_of(settings: WebSettings, port: int) -> str:
    host = socket.gethostname() if settings.host in ("0.0.0.0", "::") else settings.host
    host = f"[{host}]" if ":" in host else host
    return f"{'https' if settings.certificate else 'http'}://{host}:{port}/"


def _tls(settings: WebSettings) -> ssl.SSLContext | None:
    if settings.certificate is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # With no password given, OpenSSL would wait for one at a terminal that a service does not have.
        context.load_cert_chain(settings.certificate, settings.private_key, password="")
    except OSError as error:
        cause = "they are not such a pair" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(
            f"web.certificate: {settings.certificate} and {settings.private_key} cannot be used: {cause}. "
            "Give a certificate and its unencrypted private key, both in PEM form."
        ) from None
    return context


def _cure(error: OSError | UnicodeError) -> str:
    code = error.errno if isinstance(error, OSError) and not isinstance(error, socket.gaierror) else None
    if code == errno.EADDRINUSE:
        return "the port is in use. Stop the program that has it, or give listen under [web] another port."
    if code is None or code == errno.EADDRNOTAVAIL:
        return "this machine has no such address. Give listen under [web] one that it has."
    return f"{os.strerror(code)}. Give listen under [web] another port."


def cut(transport: asyncio.Transport) -> None:
    # asyncio's TLS transport raises this once both ends have closed it, and then ends by its own timer.
    with contextlib.suppress(AttributeError):
        transport.abort()
