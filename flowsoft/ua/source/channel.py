"""The one place where the source side reaches into asyncua's internals.

asyncua does the handshake and the cryptography. Its supervision, publish loop and per-value objects are
not used: `exchange` sends a body that is already encoded, and gives back the reply still encoded.
"""

import asyncio
import logging
from collections.abc import Callable
from datetime import UTC, datetime

from asyncua import Client, ua
from asyncua.client.ua_client import UASocketProtocol
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicy
from asyncua.ua.ua_binary import nodeid_from_binary, nodeid_to_binary, struct_from_binary, struct_to_binary
from cryptography import x509

_LARGEST_REPLY = 256 * 2**20
_MOST_UNANSWERED = 1000
_CHUNK_OVERHEAD = 128  # headers, padding and signature


class Channel(Client):  # type: ignore[misc]
    def __init__(self, url: str, timeout: float) -> None:
        super().__init__(url, timeout)
        self.name = self.description = "flowsoft"
        self.product_uri = "urn:flowsoft"
        self.uaclient.pre_request_hook = None
        self.certificates: dict[str, x509.Certificate] = {}  # those that the link depends on, by name
        self._largest_request = _LARGEST_REPLY
        # asyncua logs each failed attempt with a traceback, and whole requests, passwords included.
        logging.getLogger("asyncua.client").setLevel(logging.CRITICAL + 1)
        logging.getLogger("asyncua.uaprotocol").setLevel(logging.ERROR)

    @property
    def _protocol(self) -> UASocketProtocol:
        protocol = self.uaclient.protocol
        if protocol is None or protocol.transport is None:
            raise ConnectionError("the connection is closed")
        return protocol

    async def dial(self) -> None:
        """Connect to the configured address, whatever the server advertises."""
        await self.connect_socket()
        limits = self._protocol._connection._limits
        agreed = await self.uaclient.send_hello(self.server_url.geturl())
        # asyncua applies the server's limits for receiving to our own receiving.
        limits.max_send_buffer, limits.max_recv_buffer = agreed.ReceiveBufferSize, agreed.SendBufferSize
        limits.max_message_size, limits.max_chunk_count = _LARGEST_REPLY, 0
        in_chunks = agreed.MaxChunkCount * (agreed.ReceiveBufferSize - _CHUNK_OVERHEAD)
        self._largest_request = min(filter(None, (agreed.MaxMessageSize, in_chunks, _LARGEST_REPLY)))

    async def open_secure_channel(self, renew: bool = False) -> None:
        connection = self._protocol._connection
        await super().open_secure_channel(renew)
        self._protocol.revolve_security_token()
        # asyncua compares the server's stamp with our clock, and so drops a server whose clock is behind.
        connection.security_token.CreatedAt = datetime.now(UTC)

    def secure(self, policy: SecurityPolicy) -> None:
        self.security_policy = policy
        self.uaclient.set_security(policy)

    async def end_session(self) -> None:
        await self.uaclient.close_session(True)

    def on_close(self, callback: Callable[[], None]) -> None:
        self._protocol.on_connection_lost = lambda _: callback()

    async def exchange(self, request_type: int, body: bytes, timeout: float | None) -> Buffer:
        """The reply, past its header. A fault of the whole service raises UaStatusCodeError."""
        protocol = self._protocol
        header = ua.RequestHeader()
        protocol._setup_request_header(header, timeout or 0)
        message = nodeid_to_binary(ua.FourByteNodeId(request_type)) + struct_to_binary(header) + body
        if len(message) > self._largest_request:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadRequestTooLarge)
        if len(protocol._callbackmap) > _MOST_UNANSWERED:  # each is kept, in case its answer comes late
            self.hang_up()
            raise ConnectionError("too many requests were never answered")
        protocol.revolve_security_token()
        protocol._request_id = protocol._request_id % 0xFFFFFFFF + 1
        answer = protocol._callbackmap[protocol._request_id] = asyncio.get_running_loop().create_future()
        assert protocol.transport is not None
        protocol.transport.write(
            protocol._connection.message_to_binary(message, request_id=protocol._request_id)
        )
        async with asyncio.timeout(timeout):
            reply: Buffer = await answer
        nodeid_from_binary(reply)
        struct_from_binary(ua.ResponseHeader, reply).ServiceResult.check()
        return reply

    def hang_up(self) -> None:
        """Close the channel and the socket at once, even if the server has stopped reading."""
        protocol = self.uaclient.protocol
        if protocol is None or protocol.transport is None:
            return
        if protocol._connection.is_open() and not protocol.transport.is_closing():
            protocol._send_request(
                ua.CloseSecureChannelRequest(), message_type=ua.MessageType.SecureClose
            ).cancel()
        protocol.transport.abort()
