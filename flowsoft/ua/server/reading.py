"""Read, and the refusal of Write (Part 4, 5.10)."""

import re
from typing import Any

from asyncua import ua

from flowsoft.ua.codes import SOURCE_TIME, Ids, Status, StatusError
from flowsoft.ua.server import encoding
from flowsoft.ua.server.connection import Request
from flowsoft.ua.server.methods import is_executable
from flowsoft.ua.server.nodes import Attribute, NodeClass, id_of, variant
from flowsoft.ua.server.security import Security
from flowsoft.ua.server.sessions import Session
from flowsoft.ua.server.space import AddressSpace
from flowsoft.ua.stack.binary import array, decode, encode, reader, uint32

_RANGE = re.compile(r"([0-9]{1,9})(?::([0-9]{1,9}))?")


def asked_stamps(request: Request) -> int:
    """Reads the TimestampsToReturn that comes next."""
    if (choice := request.body.decode(ua.UInt32)) >= len(encoding.STAMPS):
        raise StatusError(Status.BadTimestampsToReturnInvalid)
    return int(encoding.STAMPS[choice])


def check_encoding(asked: Any) -> None:
    if asked.DataEncoding.Name not in (None, "", "Default Binary"):
        raise StatusError(Status.BadDataEncodingUnsupported)


def _part(encoded: bytes, index_range: str) -> bytes:
    match = _RANGE.fullmatch(index_range)
    if match is None or (match[2] and int(match[2]) <= int(match[1])):
        raise StatusError(Status.BadIndexRangeInvalid)
    whole, first = decode(ua.Variant, reader(encoded)), int(match[1])
    if not isinstance(whole.Value, list | str | bytes) or first >= len(whole.Value):
        raise StatusError(Status.BadIndexRangeNoData)
    return encode(ua.Variant(whole.Value[first : int(match[2] or first) + 1], whole.VariantType))


class ReadService:
    def __init__(self, space: AddressSpace, security: Security) -> None:
        self._space, self._security = space, security

    async def read(self, request: Request, session: Session) -> bytes:
        if request.body.decode(ua.Double) < 0:
            raise StatusError(Status.BadMaxAgeInvalid)
        stamps = asked_stamps(request)
        return await request.each(
            ua.ReadValueId,
            lambda asked: self._read(asked, stamps, session),
            lambda status: encoding.data_value(encoding.NULL_VARIANT, status),
        )

    def _read(self, asked: Any, stamps: int, session: Session) -> bytes:
        id, attribute = id_of(asked.NodeId), asked.AttributeId
        now = changed_at = encoding.ticks()
        status, is_value = Status.Good, attribute == Attribute.Value
        if is_value and (slot := self._space.tag_slot(id)) is not None:
            encoded, status, changed_at = self._space.values.read(slot)
        elif attribute == Attribute.UserExecutable and self._space.node(id).node_class == NodeClass.Method:
            may_operate = self._security.may_operate(session.name)
            encoded = variant(Ids.Boolean, is_executable(id, may_operate=may_operate))
        else:
            encoded = self._space.node(id).read(attribute)
        check_encoding(asked)
        if asked.IndexRange:
            encoded = _part(encoded, asked.IndexRange)
        stamps = stamps if is_value else stamps & ~SOURCE_TIME
        return encoding.data_value(encoded, status, stamps, changed_at, now)

    async def write(self, request: Request, _: Session) -> bytes:
        """Nothing is writable, so the values are not even decoded."""
        return array([uint32(Status.BadNotWritable)] * request.count()) + encoding.NO_DIAGNOSTICS
