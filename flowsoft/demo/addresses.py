"""Where the demo listens. Its user has flags and no configuration, so the errors name the flags."""

import errno
import os
import socket
from typing import TypeVar

from pydantic import ValidationError

from flowsoft.config.fields import Section
from flowsoft.config.server import ServerSettings
from flowsoft.config.web import WebSettings
from flowsoft.errors import FlowsoftError, InputError
from flowsoft.wording import quoted

_Settings = TypeVar("_Settings", bound=Section)


def server_address(given: str | None) -> str:
    usual = ServerSettings().url
    if given is None:
        return _usual_or_free(usual)
    settings = _checked(ServerSettings, "url", given, "--server-url", usual)
    _require_free(settings.host, settings.port, "--server-url", given)
    return settings.url


def web_address(given: str | None) -> str:
    usual = WebSettings().listen
    if given is None:
        return _usual_or_free(usual)
    settings = _checked(WebSettings, "listen", given, "--web", usual)
    _require_free(settings.host, settings.port, "--web", given)
    return settings.listen


def _checked(section: type[_Settings], key: str, given: str, flag: str, example: str) -> _Settings:
    try:
        return section.model_validate({key: given})
    except ValidationError:
        raise InputError(
            f"{flag}: {quoted(given)} is not such an address. Write it like {example}."
        ) from None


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
