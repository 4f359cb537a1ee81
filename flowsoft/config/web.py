"""The [web] table: the dashboard and the HTTP API."""

import ipaddress
import re
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import AfterValidator, field_validator, model_validator

from flowsoft.config.fields import RelativePath, Section
from flowsoft.config.server import is_loopback
from flowsoft.config.users import User
from flowsoft.wording import quoted

_HOST_AND_PORT = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::([0-9]{1,5}))?", re.ASCII)


def split_address(text: str) -> tuple[str, int | None]:
    """Such as "[::1]:8080" -> ("::1", 8080), with the host in one spelling. ValueError for anything else."""
    match = _HOST_AND_PORT.fullmatch(text.lower())
    if match is None or int(match[3] or 0) > 65535:
        raise ValueError(text)
    host = str(ipaddress.IPv6Address(match[1])) if match[1] else match[2].removesuffix(".")
    return host, int(match[3]) if match[3] else None


def _host_name(text: str) -> str:
    try:
        return split_address(text.encode("idna").decode())[0]
    except ValueError:
        raise ValueError(
            f'{quoted(text)} is not a host name. Write the name alone, such as "flowsoft.plant.example".'
        ) from None


class WebSettings(Section):
    listen: str = "127.0.0.1:8080"
    hosts: tuple[Annotated[str, AfterValidator(_host_name)], ...] = ()  # further names that browsers use
    certificate: RelativePath | None = None
    private_key: RelativePath | None = None
    allow_anonymous: bool = False
    valve_metrics: bool = False
    allow_anonymous_metrics: bool = False

    @field_validator("listen")
    @classmethod
    def _has_host_and_port(cls, text: str) -> str:
        try:
            if split_address(text)[1] is not None:
                return text
        except ValueError:
            pass
        raise ValueError(f'{quoted(text)} is not an address with a port. Write it like "127.0.0.1:8080".')

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("TLS needs both certificate and private_key. Give both, or neither.")
        return self

    @property
    def host(self) -> str:
        return split_address(self.listen)[0]

    @property
    def port(self) -> int:
        return split_address(self.listen)[1] or 0

    @property
    def is_local(self) -> bool:
        """Only this machine can reach it. A name in `hosts` means that a proxy lets others in."""
        return all(map(is_loopback, (self.host, *self.hosts)))

    def refusal(self, users: Mapping[str, User]) -> str | None:
        """Why these settings may not be served with these users."""
        if self.is_local or self.allow_anonymous:
            return None
        if not users:
            return (
                "other machines can reach the dashboard, and nobody can sign in. Add a [users.NAME] table "
                "(`flowsoft password` makes its hash), or write allow_anonymous = true to let anyone look."
            )
        if self.valve_metrics and not self.allow_anonymous_metrics:
            return (
                "valve_metrics shows names and flows in /metrics, which other machines read without signing "
                "in. Write allow_anonymous_metrics = true to allow that, or remove valve_metrics."
            )
        return None
