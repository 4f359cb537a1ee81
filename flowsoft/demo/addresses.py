"""Where the demo listens. Its user has flags and no configuration, so the errors name the flags."""

import errno
import os
import socket

from pydantic import ValidationError

from flowsoft.config.server import ServerSettings
from flowsoft.config.web import WebSettings
from flowsoft.errors import FlowsoftError, InputError
from flowsoft.wording import quoted


def addresses(server_url: str | None, web: str | None) -> tuple[str, str]:
    """Of the OPC UA server and of the dashboard: each as given, if it is free, or else the usual one."""
    server_url = _address(ServerSettings, "url", "--server-url", server_url)
    return server_url, _address(WebSettings, "listen", "--web", web)


def _address(section: type[ServerSettings | WebSettings], key: str, flag: str, given: str | None) -> str:
    usual = section.model_fields[key].default
    if given is None:
        return _usual_or_free(usual)
    try:
        settings = section.model_validate({key: given})
    except ValidationError:
        raise InputError(f"{flag}: {quoted(given)} is not such an address. Write it like {usual}.") from None
    _require_free(settings.host, settings.port, flag, given)
    return str(getattr(settings, key))


def _bind(host: str, port: int) -> None:
    family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    socket.create_server(address, family=family).close()


def _require_free(host: str, port: int, flag: str, given: str) -> None:
    try:
        _bind(host, port)
    except (OSError, UnicodeError) as error:
        code = error.errno if isinstance(error, OSError) and not isinstance(error, socket.gaierror) else None
        if code is None or code == errno.EADDRNOTAVAIL:
            raise InputError(f"{flag}: this machine has no address {quoted(host)}. Use 127.0.0.1.") from None
        cause = "the port is in use" if code == errno.EADDRINUSE else os.strerror(code)
        raise FlowsoftError(
            f"{flag}: cannot listen on {given}: {cause}. Give another port, or leave {flag} out."
        ) from None


def _usual_or_free(address: str) -> str:
    """A first try should not fail because another program has the usual port."""
    start, _, port = address.rpartition(":")
    try:
        _bind("127.0.0.1", int(port))
    except OSError:
        return f"{start}:0"
    return address
