"""Fails when asyncua changes what flowsoft/ua/server/internals.py relies on."""

import hashlib
import inspect
import re
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.common import connection, utils
from asyncua.crypto import security_policies
from asyncua.ua import ua_binary

from flowsoft.ua.server import internals

# After an upgrade, read what changed against internals.py, then put the new digest here.
REVIEWED = [
    (connection.SecureConnection, "cb034338c2ef"),
    (connection.MessageChunk, "b17ed0fd6bc5"),
    (connection.TransportLimits, "fe20fdbadef2"),
    (utils.Buffer, "f7e858390ac2"),
    (security_policies.SecurityPolicyFactory, "5d6ef85c4fb8"),
    (security_policies.Cryptography, "b6f046d428bd"),
    (ua_binary.from_binary, "e3fc5cb8e5d1"),
    (ua_binary.variant_from_binary, "6f5e95888458"),
    (ua_binary.extensionobject_from_binary, "1fd0586b9b47"),
]


@pytest.mark.parametrize(("part", "digest"), REVIEWED)
def test_the_source_is_as_reviewed(part, digest):
    assert hashlib.sha256(inspect.getsource(part).encode()).hexdigest()[:12] == digest


def test_no_other_file_reaches_below_the_public_api():
    files = Path(internals.__file__).parent.glob("*.py")
    deep = re.compile(r"asyncua\.\w+|ua\.ua_binary")
    reaching = [file.name for file in files if deep.search(file.read_text(encoding="utf-8"))]
    assert reaching == ["internals.py"]


def test_arrays_are_barred_from_requests_alone():
    encoded = internals.encode(ua.Variant([1.0, 2.0]))
    assert ua_binary.variant_from_binary(utils.Buffer(encoded)).Value == [1.0, 2.0]
    with pytest.raises(internals.StatusError):
        internals.Reader(encoded).decode(ua.Variant)


def test_a_negative_length_cannot_rewind_a_request():
    with pytest.raises(ValueError, match="negative"):
        internals.Reader(b"abcd", 2).read(-2)
