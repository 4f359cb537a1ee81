"""The standard's numbers, as the source, write-back and the server all use them."""

from asyncua import ua

Ids, Status = ua.ObjectIds, ua.StatusCodes
NULL, BOOLEAN, INT32, UINT32, FLOAT, DOUBLE, STRING = 0, 1, 6, 7, 10, 11, 12  # built-in types
HAS_VALUE, HAS_STATUS, SOURCE_TIME, SERVER_TIME = 1, 2, 4, 8  # bits of a DataValue's mask
STATUS_OF_QUALITY = (Status.Good, Status.Uncertain, Status.Bad)
CODE_BITS = 0xFFFF0000  # the rest of a status is flags
HAS_INFO, CALCULATED, INTERPOLATED = 0x400, 1, 2  # flags: that the lower ones count, and two of a historian's
LARGEST_UINT32 = 2**32 - 1
TICKS_AT_1970 = 116_444_736 * 10**9  # a DateTime counts 100 ns from 1601


class StatusError(Exception):
    """A request to our server, or one operation in it, ends with this status. A reason is worth logging."""

    def __init__(self, status: int, reason: str = "") -> None:
        super().__init__(reason or status_name(status))
        self.status, self.reason = status, reason


def is_bad(status: int) -> bool:
    return status >= 0x80000000  # Bad is the highest severity, and severity is in the top bits


def status_name(status: int) -> str:
    return str(ua.StatusCode(int(status) & CODE_BITS).name)
