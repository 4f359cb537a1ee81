"""The binary encoding (Part 6, 5.2), one value at a time."""

from collections.abc import Sequence
from functools import cache
from typing import Any, Protocol, cast

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from flowsoft.ua.codes import Ids

CHUNK_OVERHEAD = 128  # bytes of headers, padding and signature


class Reader(Protocol):
    """Bytes that are yet to be decoded. To go past their end raises UaError."""

    def __len__(self) -> int: ...
    def read(self, size: int) -> bytes: ...
    def skip(self, size: int) -> None: ...
    def copy(self) -> "Reader": ...


def reader(data: bytes, start: int = 0) -> Reader:
    return cast(Reader, Buffer(data, start))


def decode(kind: Any, data: Reader) -> Any:
    """The next value, which may be of any type in `ua`."""
    return ua_binary.from_binary(kind, data)


def encode(value: Any) -> bytes:
    """A structure, a Variant or a NodeId."""
    if isinstance(value, ua.Variant):
        return bytes(ua_binary.variant_to_binary(value))
    if isinstance(value, ua.NodeId):
        return bytes(ua_binary.nodeid_to_binary(value))
    return bytes(ua_binary.struct_to_binary(value))


def uint32(value: int) -> bytes:
    return value.to_bytes(4, "little")


def byte_string(data: bytes) -> bytes:
    return uint32(len(data)) + data


def array(elements: Sequence[bytes]) -> bytes:
    return uint32(len(elements)) + b"".join(elements)


@cache
def encoding_id(structure: str) -> bytes:
    return encode(ua.NodeId(getattr(Ids, f"{structure}_Encoding_DefaultBinary")))
