"""Binary encoding of what is sent in bulk (Part 6, 5.2). A test holds it equal to asyncua's codec."""

import struct
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from flowsoft.ua.codes import BOOLEAN, DOUBLE, HAS_STATUS, HAS_VALUE, NULL, SERVER_TIME, SOURCE_TIME, UINT32
from flowsoft.ua.stack.binary import array, byte_string, encoding_id, uint32

ENCODED = 255  # in place of a built-in type: any but Boolean, UInt32 and Double, with its Variant as bytes
STAMPS = (SOURCE_TIME, SERVER_TIME, SOURCE_TIME | SERVER_TIME, 0)  # by TimestampsToReturn

NO_DIAGNOSTICS = bytes(4)
NULL_VARIANT = bytes(1)
_BINARY_BODY = b"\x01"
_MASKS = 16  # the combinations of the four bits that we set in a DataValue's mask
_EPOCH = datetime(1601, 1, 1, tzinfo=UTC)

NOTIFICATION = np.dtype(
    [
        ("handle", "<u4"),
        ("mask", "u1"),
        ("type", "u1"),
        ("value", "<f8"),
        ("status", "<u4"),
        ("source_time", "<i8"),
        ("server_time", "<i8"),
    ]
)


def _bytes_in_use() -> NDArray[np.bool_]:
    """By type and mask: which bytes of a NOTIFICATION go on the wire."""
    used = np.zeros((DOUBLE + 1, _MASKS, NOTIFICATION.itemsize), bool)
    starts = {name: field[1] for name, field in (NOTIFICATION.fields or {}).items()}
    for kind, size in ((NULL, 0), (BOOLEAN, 1), (UINT32, 4), (DOUBLE, 8)):
        used[kind, :, : starts["value"] + size] = True
    for bit, name in ((HAS_STATUS, "status"), (SOURCE_TIME, "source_time"), (SERVER_TIME, "server_time")):
        start, size = starts[name], NOTIFICATION[name].itemsize
        used[:, np.arange(_MASKS) & bit != 0, start : start + size] = True
    return used.reshape(-1, NOTIFICATION.itemsize)


_IN_USE = _bytes_in_use()
_WITHOUT_HANDLE = _IN_USE & (np.arange(NOTIFICATION.itemsize) >= NOTIFICATION["handle"].itemsize)


def ticks(time: datetime | None = None) -> int:
    return ((time or datetime.now(UTC)) - _EPOCH) // timedelta(microseconds=1) * 10


def extension_object(structure: str, body: bytes) -> bytes:
    return encoding_id(structure) + _BINARY_BODY + byte_string(body)


def number_variant(kind: int, value: float) -> bytes:
    """NaN stands for null."""
    if value != value:
        return NULL_VARIANT
    if kind == DOUBLE:
        return struct.pack("<Bd", kind, value)
    return struct.pack("<BI" if kind == UINT32 else "<BB", kind, int(value))


def data_value(
    variant: bytes, status: int, stamps: int = 0, source_time: int = 0, server_time: int = 0
) -> bytes:
    encoded = bytes([HAS_VALUE | (HAS_STATUS if status else 0) | stamps]) + variant
    encoded += uint32(status) if status else b""
    encoded += struct.pack("<q", source_time) if stamps & SOURCE_TIME else b""
    encoded += struct.pack("<q", server_time) if stamps & SERVER_TIME else b""
    return encoded


def data_changes(rows: NDArray[np.void], variants: NDArray[np.object_]) -> bytes:
    """A DataChangeNotification from NOTIFICATION rows, whose `mask` names the timestamps to send.

    Rows of type ENCODED take their value from `variants`, and follow the others.
    """
    is_encoded = rows["type"] == ENCODED
    encoded = zip(rows[is_encoded].tolist(), variants[is_encoded], strict=True)
    others = [
        uint32(handle) + data_value(variant, status, stamps, source_time, server_time)
        for (handle, stamps, _, _, status, source_time, server_time), variant in encoded
    ]
    packed = _packed(rows[~is_encoded] if others else rows.copy(), _IN_USE)
    body = b"".join((uint32(len(rows)), packed, *others, NO_DIAGNOSTICS))
    return extension_object("DataChangeNotification", body)


def data_values(rows: NDArray[np.void], variants: Sequence[bytes]) -> bytes:
    """DataValues from NOTIFICATION rows of one type. An ENCODED value is a place in `variants`."""
    if ENCODED not in rows["type"]:
        return uint32(len(rows)) + _packed(rows.copy(), _WITHOUT_HANDLE)
    return array(
        [
            data_value(variants[int(place)] if place == place else NULL_VARIANT, status, stamps, *times)
            for _, stamps, _, place, status, *times in rows.tolist()
        ]
    )


def _packed(numbers: NDArray[np.void], in_use: NDArray[np.bool_]) -> bytes:
    """It spoils `numbers`."""
    kind, value = numbers["type"], numbers["value"]
    kind[np.isnan(value)] = NULL
    is_whole = (kind == BOOLEAN) | (kind == UINT32)
    value.view("<u8")[is_whole] = value[is_whole]
    numbers["mask"] |= np.where(numbers["status"], HAS_VALUE | HAS_STATUS, HAS_VALUE).astype(np.uint8)
    wanted: NDArray[np.bool_] = in_use.take(kind * _MASKS + numbers["mask"], axis=0)
    return numbers.view(np.uint8)[wanted.ravel()].tobytes()
