"""Passwords, from the command to the check."""

import hashlib
import tomllib

import pytest
from pydantic import ValidationError

from flowsoft.config.users import User, authenticate, hash_password
from tests.support.processes import flowsoft


async def test_the_command_prints_a_line_that_admits_that_password_alone():
    result = flowsoft("password", input="café 制御室\r\n")
    users = {"ana": User(role="operator", **tomllib.loads(result.stdout))}
    for _ in range(2):  # the second time from memory
        assert await authenticate(users, "ana", "cafe\u0301 制御室") is users["ana"]
        assert await authenticate(users, "ana", "cafe 制御室") is None
    assert await authenticate(users, "bo", "café 制御室") is None


def test_a_short_password_is_refused():
    result = flowsoft("password", input="short\n")
    assert (result.returncode, result.stdout) == (2, "")
    assert "at least 8 characters" in result.stderr


def test_the_hash_is_salted_scrypt_as_documented():
    scheme, salt, key = hash_password("correct horse").split(":")
    expected = hashlib.scrypt(b"correct horse", salt=bytes.fromhex(salt), n=16384, r=8, p=5, dklen=32)
    assert (scheme, key) == ("scrypt1", expected.hex())
    assert salt not in hash_password("correct horse")


def test_a_plain_password_is_not_taken_for_a_hash():
    with pytest.raises(ValidationError, match="flowsoft password"):
        User(role="viewer", password_hash="correct horse")
