"""What the server takes from below asyncua's public API: codec, secure channel and standard nodes.

tests/server/test_internals.py fails when asyncua changes any of it.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, TypeVar

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto import security_policies
from asyncua.ua import ua_binary, uaprotocol_auto

from flowsoft.ua.certificates import Identity

T = TypeVar("T")
Status = ua.StatusCodes
Ids = ua.ObjectIds
DataChangeFilter = uaprotocol_auto.DataChangeFilter  # what the codec gives; the public class is a subclass

_POLICIES = (
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyAes256Sha256RsaPss,
)
_LARGEST_STRUCTURE = 1 << 17  # bytes decoded without a pause
_MOST_FIELDS = 15_000  # the largest event filter that the limits allow has fewer


class StatusError(Exception):
    """A request, or one operation in it, ends with this status. A reason is worth a line in the log."""

    def __init__(self, status: int, reason: str = "") -> None:
        super().__init__(reason or ua.StatusCode(status).name)
        self.status, self.reason = status, reason


class Reader(Buffer):  # type: ignore[misc]
    """A request's bytes. No structure in them can keep the decoder, and so the cycle, for long."""

    _fields: Iterator[int] = itertools.repeat(0)  # counts the reads of one structure, in all its copies

    def read(self, size: int) -> bytes:
        if size < 0 or next(self._fields) > _MOST_FIELDS:
            raise ValueError("a negative length, or too many fields")
        data: bytes = super().read(size)
        return data

    def copy(self, size: int = -1) -> "Reader":
        part = Reader(self._data, self._cur_pos, self._size if size == -1 else min(size, self._size))
        part._fields = self._fields
        return part

    def decode(self, kind: type[T]) -> T:
        part = self.copy(_LARGEST_STRUCTURE)
        part._fields = itertools.count()
        try:
            value: T = ua_binary.from_binary(kind, part)
        except Exception as error:  # the codec raises whatever bad bytes lead it to
            raise StatusError(Status.BadDecodingError) from error
        self.skip(part.cur_pos - self.cur_pos)
        return value


def _unpack_variant_array(kind: ua.VariantType, data: Any) -> Any:
    # Five bytes can ask asyncua for an array of two billion nulls. No request of ours holds an array.
    if isinstance(data, Reader):
        raise ValueError("array in a variant")
    return _unpack_any_array(kind, data)


_unpack_any_array = ua_binary.unpack_uatype_array
ua_binary.unpack_uatype_array = _unpack_variant_array


def encode(value: Any) -> bytes:
    """A structure, a Variant or a NodeId."""
    if isinstance(value, ua.Variant):
        return bytes(ua_binary.variant_to_binary(value))
    if isinstance(value, ua.NodeId):
        return bytes(ua_binary.nodeid_to_binary(value))
    return bytes(ua_binary.struct_to_binary(value))


def decode_own(variant: bytes) -> Any:
    """A Variant that we encoded."""
    return ua_binary.variant_from_binary(Buffer(variant))


def encode_transport(kind: bytes, message: ua.Acknowledge | ua.ErrorMessage) -> bytes:
    return bytes(ua_binary.uatcp_to_binary(kind, message))


class SecureChannel:
    """Chunks, sequence numbers, signing and encryption of one connection (Part 6, 6.7)."""

    def __init__(
        self, number: int, sizes: ua.Acknowledge, identity: Identity | None, offers: Sequence[tuple[str, int]]
    ) -> None:
        self._number = number
        self._limits = TransportLimits(sizes.ReceiveBufferSize, sizes.SendBufferSize, sizes.MaxChunkCount, 0)
        self._link: Any = SecureConnection(security_policies.SecurityPolicyNone(), self._limits)
        if identity:
            self._link.set_policy_factories(
                [
                    security_policies.SecurityPolicyFactory(policy, mode, identity.certificate, identity.key)
                    for uri, mode in offers
                    for policy in _POLICIES
                    if uri == policy.URI
                ]
            )

    @property
    def is_open(self) -> bool:
        return bool(self._link.is_open())

    @property
    def security(self) -> tuple[str, int]:
        """The policy's URI and the mode."""
        return self._link.security_policy.URI, self._link.security_policy.Mode

    @property
    def peer_certificate(self) -> bytes | None:
        certificate: bytes | None = self._link.security_policy.peer_certificate
        return certificate

    def receive(self, chunk: bytes, largest: int) -> tuple[int, Reader] | None:
        """The request id and the body, once a message is whole."""
        self._limits.max_message_size = largest
        data = Reader(chunk)
        try:
            message = self._link.receive_from_header_and_body(ua_binary.header_from_binary(data), data)
        except ua.UaStatusCodeError as error:
            is_large = error.code == Status.BadRequestTooLarge
            raise StatusError(
                error.code, "its request exceeds server.max_message_mb" if is_large else ""
            ) from error
        except Exception as error:
            raise StatusError(Status.BadSecurityChecksFailed) from error
        return message and (message.request_id(), Reader(bytes(message.body())))

    def open(self, policy: str, certificate: bytes | None, request: Any) -> ua.OpenSecureChannelResult:
        """Issue the channel's first token, or renew it."""
        if not self.is_open:
            try:
                self._link.select_policy(policy, certificate, request.SecurityMode)
            except ua.UaError:
                raise StatusError(Status.BadSecurityModeRejected) from None
        result: ua.OpenSecureChannelResult = self._link.open(request, self)
        return result

    def get_new_channel_id(self) -> int:
        """Called by asyncua."""
        return self._number

    def wrap(self, kind: bytes, request_id: int, body: bytes) -> bytes:
        chunks: bytes = self._link.message_to_binary(body, kind, request_id)
        return chunks

    def sign(self, data: bytes) -> ua.SignatureData:
        policy = self._link.security_policy
        signature: ua.SignatureData = ua.SignatureData(
            policy.AsymmetricSignatureURI, policy.asymmetric_cryptography.signature(data)
        )
        return signature

    def peer_signed(self, data: bytes, signature: bytes) -> bool:
        try:
            self._link.security_policy.asymmetric_cryptography.verify(data, signature)
        except Exception:
            return False
        return True


class _NodeSet:
    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.references: list[Any] = []
        self.add_nodes, self.add_references = self.nodes.extend, self.references.extend


def standard_node_set() -> tuple[list[Any], list[Any]]:
    """Namespace 0 as AddNodesItems and AddReferencesItems, in a tenth of the time asyncua's server takes."""
    from asyncua.server.standard_address_space import standard_address_space_services as services

    found = _NodeSet()
    services.create_standard_address_space_Services(found)
    return found.nodes, found.references


@cache
def encoding_id(structure: str) -> bytes:
    return encode(ua.NodeId(getattr(Ids, f"{structure}_Encoding_DefaultBinary")))
