"""The HTTP server: it opens the listener, and passes every request through the guard."""

import errno
import logging
import os
import socket
import ssl
from typing import Self

from aiohttp import hdrs, web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from flowsoft.config.plant import Config
from flowsoft.config.web import WebSettings, is_loopback
from flowsoft.errors import FlowsoftError, InputError
from flowsoft.record.events import BadComment, NotStored, Refused, ShelveTimeOutOfRange, UnknownCondition
from flowsoft.record.record import Record
from flowsoft.web.api import Api, reply
from flowsoft.web.assets import Assets
from flowsoft.web.board import Board
from flowsoft.web.guard import Guard, Refusal
from flowsoft.web.live import Live
from flowsoft.web.probes import Probes
from flowsoft.web.sessions import Sessions

log = logging.getLogger(__name__)

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Server": "flowsoft",
}
# The first that fits. Anything else from the record means that it cannot be read.
_STATUSES = (
    (UnknownCondition, 404),
    (BadComment, 400),
    (ShelveTimeOutOfRange, 400),
    (NotStored, 503),
    (Refused, 409),
    (FlowsoftError, 503),
)


def _is_our_fault(entry: logging.LogRecord) -> bool:
    """A port scanner, or https:// typed for http://, must not fill the log with tracebacks."""
    return not (entry.exc_info and isinstance(entry.exc_info[1], HttpProcessingError | ConnectionError))


_protocol_log = log.getChild("http")
_protocol_log.addFilter(_is_our_fault)


class Dashboard:
    """An async context manager. It serves from entry to exit."""

    def __init__(self, config: Config, record: Record) -> None:
        if refusal := config.web.refusal(config.users):
            raise InputError(f"{config.path}: web: {refusal}")
        self._settings = config.web
        self._board = Board(config, record)
        sessions = Sessions(config.state_dir / f"sessions-{config.web.port}.json")
        self._guard = Guard(config.web, config.users, sessions)
        self._probes = Probes(self._board)
        self.observe_cycle = self._probes.observe_cycle
        self.publish = self._board.publish
        self.url = ""

    async def __aenter__(self) -> Self:
        settings, tls = self._settings, _tls(self._settings)
        self._runner = web.AppRunner(
            self._application(),
            access_log=None,
            logger=_protocol_log,
            shutdown_timeout=0.25,
            keepalive_timeout=75,
            auto_decompress=False,
        )
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, settings.host, settings.port, ssl_context=tls).start()
        except (OSError, UnicodeError) as error:
            await self._runner.cleanup()
            raise FlowsoftError(f"The dashboard cannot listen on {settings.listen}: {_cure(error)}") from None
        self._stop_listening = self._board.record.desk.listen(self._board.note_alarms)

        host = socket.gethostname() if settings.host in ("0.0.0.0", "::") else settings.host
        host = f"[{host}]" if ":" in host else host
        self.url = f"{'https' if tls else 'http'}://{host}:{self._runner.addresses[0][1]}/"
        if self._guard.users and not tls and not is_loopback(settings.host):
            log.warning("Passwords reach the dashboard unencrypted. Give [web] certificate and private_key.")
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stop_listening()
        await self._runner.cleanup()

    def reconfigure(self, config: Config) -> None:
        if config.web != self._settings:
            log.warning("The change to [web] takes effect at the next restart.")
        self._board.config = config
        self._guard.users = config.users

    def _application(self) -> web.Application:
        assets = Assets()
        api = Api(self._board, self._guard, assets.version)
        application = web.Application(middlewares=[self._admit], client_max_size=16384)
        application.on_response_prepare.append(_add_headers)
        self._probe_routes = _resources(application.add_routes(self._probes.routes()))
        self._open_routes = _resources(application.add_routes([*assets.routes(), *api.session_routes()]))
        application.add_routes([*api.routes(), web.get("/api/live", Live(self._board, self._guard).serve)])
        return application

    @web.middleware
    async def _admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """A route needs a viewer unless it is listed as open."""
        resource = request.match_info.route.resource
        is_probe = resource in self._probe_routes
        try:
            self._guard.require_known_host(request, any_address=is_probe)
            if request.method not in (hdrs.METH_GET, hdrs.METH_HEAD):
                self._guard.require_same_origin(request)
            if not is_probe and resource not in self._open_routes:
                await self._guard.require_viewer(request)
            return await handler(request)
        except Refusal as refusal:
            response = reply({"error": str(refusal)}, refusal.status)
            # Scripts wait for this challenge. The dashboard has its own form, and wants no second one.
            if refusal.status == 401 and hdrs.REFERER not in request.headers:
                response.headers[hdrs.WWW_AUTHENTICATE] = 'Basic realm="flowsoft", charset="UTF-8"'
            return response
        except FlowsoftError as error:
            return reply(
                {"error": str(error)}, next(code for kind, code in _STATUSES if isinstance(error, kind))
            )
        except web.HTTPClientError as error:
            response = reply({"error": f"{error.reason}."}, error.status)
            response.headers.extend((key, value) for key, value in error.headers.items() if key == hdrs.ALLOW)
            return response


def _resources(routes: list[web.AbstractRoute]) -> set[web.AbstractResource | None]:
    return {route.resource for route in routes}


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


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
