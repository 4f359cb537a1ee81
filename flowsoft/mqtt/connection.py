"""One connection to a broker, on an event loop that lasts as long as it does."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Awaitable, Callable, Iterator
from itertools import islice
from typing import Any, TypeVar, TypeVarTuple

import aiomqtt

from flowsoft.config.mqtt import MqttSettings
from flowsoft.errors import FlowsoftError
from flowsoft.mqtt.credentials import read_credentials
from flowsoft.mqtt.names import Names
from flowsoft.mqtt.outbox import Message
from flowsoft.tasks import until_one_ends

log = logging.getLogger(__name__)
_library_log = log.getChild("aiomqtt")
_library_log.setLevel(logging.CRITICAL)  # it logs each retry, and flowsoft reports these itself

T = TypeVar("T")
Ts = TypeVarTuple("Ts")

PATIENCE = 10  # seconds: for an answer, and between signs of life
_AT_ONCE = 50  # messages
_SEND_BUFFER = 2**17  # bytes. The system's own would hold megabytes of old flows for a slow link.
_LOOK_EVERY = 0.1
_REFUSED_CLIENT_ID, _REFUSED_LOGIN = 133, (134, 135)  # as paho numbers them


class _Loop(asyncio.SelectorEventLoop):
    """aiomqtt needs `add_reader`, which the usual loop on Windows lacks."""

    def run_in_executor(self, executor: Any, func: Callable[[*Ts], T], *args: *Ts) -> asyncio.Future[T]:
        """aiomqtt connects this way. Python would not exit before a pool's thread had given up."""
        done = self.create_future()
        done.set_result(func(*args))
        return done

    def default_exception_handler(self, context: dict[str, Any]) -> None:
        """aiomqtt leaves failed futures and callbacks behind a lost connection, which is reported anyway."""
        log.debug("%s", context["message"], exc_info=context.get("exception"))


class BrokerConnection:
    def __init__(self, settings: MqttSettings, names: Names) -> None:
        self._settings, self._names = settings, names
        self._client: aiomqtt.Client | None = None
        self._is_accepted = False

    def run(self, use: Callable[["BrokerConnection"], Awaitable[None]]) -> None:
        """Blocks until `use` returns. A FlowsoftError tells why the connection ended before that."""
        try:
            with asyncio.Runner(loop_factory=_Loop) as runner:
                runner.run(until_one_ends(self._serve(use), self._watch()))
        except (aiomqtt.MqttError, OSError) as error:
            raise FlowsoftError(self._explain(error)) from None
        finally:
            # After a failure aiomqtt would leave it open, or say goodbye, which cancels the will.
            if sock := self._socket():
                sock.close()

    async def announce(self, status: str) -> None:
        assert self._client
        await self._client.publish(self._names.status, status, qos=1, retain=True)

    async def send(self, messages: Iterator[Message]) -> None:
        """Neither retained nor at a QoS that brokers store: one will cannot take back thousands of flows."""
        assert self._client
        while some := list(islice(messages, _AT_ONCE)):
            for message in some[:-1]:
                self._client._client.publish(*message)  # to wait for each would cost more than to send it
            await self._client.publish(*some[-1])  # they leave in order

    async def _serve(self, use: Callable[["BrokerConnection"], Awaitable[None]]) -> None:
        settings, credentials = self._settings, read_credentials(self._settings)
        self._client = client = aiomqtt.Client(
            settings.host,
            settings.port,
            username=settings.username,
            password=credentials.password,
            tls_context=credentials.tls,
            identifier=self._names.client_id,
            will=aiomqtt.Will(self._names.status, "offline", qos=1, retain=True),
            keepalive=PATIENCE,
            timeout=PATIENCE,
            socket_options=[(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)],
            logger=_library_log,
        )
        await client.__aenter__()
        self._is_accepted = True
        await use(self)
        await client.__aexit__(None, None, None)

    def _socket(self) -> Any:
        return self._client and self._client._client.socket()

    async def _watch(self) -> None:
        """aiomqtt would sit out its timeout on a closed socket. `_serve` has opened it in its first step."""
        while self._socket():
            await asyncio.sleep(_LOOK_EVERY)
        await asyncio.sleep(_LOOK_EVERY)  # for a refusal, which says more
        raise ConnectionResetError

    def _explain(self, error: BaseException) -> str:
        if self._is_accepted:
            return (
                "The connection was lost. If this repeats, check the network, and see in the broker's log "
                f"whether another client has the id {self._names.client_id}."
            )
        if isinstance(error, aiomqtt.MqttCodeError):
            if error.rc in _REFUSED_LOGIN:
                return "It refuses the login. Check username, password and certificate under [mqtt]."
            if error.rc == _REFUSED_CLIENT_ID:
                return f"It refuses the id {self._names.client_id}. Give client_id under [mqtt]."
            return f"It refuses the connection: {error}. See the broker's log."
        cause = error.__context__ or error
        if isinstance(cause, ssl.SSLCertVerificationError):
            return (
                f"Its certificate is not trusted: {cause.verify_message.rstrip('.')}. Give the certificate "
                "of its CA as ca_file under [mqtt], and in url a host that its own certificate names."
            )
        if isinstance(cause, socket.gaierror):
            return "Its host name is not known. Check url under [mqtt], or write an IP address."
        if isinstance(cause, ssl.SSLError | ConnectionResetError) or self._socket():
            return "It does not answer as a broker. " + (
                "Check that the port is for TLS, and whether it needs a certificate under [mqtt]."
                if self._settings.is_secured
                else "Check the port, and write mqtts:// if it is for TLS."
            )
        return f"It cannot be reached ({cause}). Check that it runs, url under [mqtt], and the firewall."
