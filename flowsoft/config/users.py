"""The [users.NAME] tables and their passwords, shared by the OPC UA server and the dashboard."""

import asyncio
import hashlib
import hmac
import re
import secrets
import unicodedata
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

from pydantic import Field, field_validator

from flowsoft.config.fields import Section

# The name says which scrypt parameters were used, so that a later release can add stronger ones.
_SCHEME = "scrypt1"
_HASH = re.compile(rf"{_SCHEME}:[0-9a-f]{{32}}:[0-9a-f]{{64}}")
_NOBODY = f"{_SCHEME}:{'0' * 32}:{'0' * 64}"

# One thread, so that a flood of logins takes 16 MB and one core at most, and never the event loop.
_hasher = ThreadPoolExecutor(max_workers=1, thread_name_prefix="password")
# Keyed digests of the logins that have succeeded: those users never queue behind someone who is guessing.
_proven: set[bytes] = set()
_PROOF_KEY = secrets.token_bytes(32)


class User(Section):
    role: Literal["viewer", "operator"]
    password_hash: str = Field(repr=False)

    @field_validator("password_hash")
    @classmethod
    def _is_a_hash(cls, text: str) -> str:
        if not _HASH.fullmatch(text):  # never quoted: it may be the password itself
            raise ValueError("this is not a password hash. Paste the one that `flowsoft password` prints.")
        return text


def _typed(password: str) -> bytes:
    """The same bytes however a keyboard composes accents."""
    return unicodedata.normalize("NFC", password).encode("utf-8", "surrogatepass")


def _hash(password: str, salt: bytes) -> str:
    key = hashlib.scrypt(_typed(password), salt=salt, n=2**14, r=8, p=5, dklen=32)
    return f"{_SCHEME}:{salt.hex()}:{key.hex()}"


def hash_password(password: str) -> str:
    """A salted hash for `password_hash`. It takes a good part of a second."""
    return _hash(password, secrets.token_bytes(16))


async def authenticate(users: Mapping[str, User], name: str, password: str) -> User | None:
    """The user, if the password is theirs. An unknown name takes as long as a wrong password."""
    user = users.get(name)
    stored = user.password_hash if user else _NOBODY
    proof = hmac.digest(_PROOF_KEY, stored.encode() + _typed(password), "sha256")
    if proof not in _proven:
        salt = bytes.fromhex(stored.split(":")[1])
        computed = await asyncio.get_running_loop().run_in_executor(_hasher, _hash, password, salt)
        if not hmac.compare_digest(computed, stored):
            return None
        _proven.add(proof)
    return user


def may_operate(users: Mapping[str, User], name: str | None, *, loopback: bool) -> bool:
    """Whether `name` (None if anonymous) may acknowledge, shelve and reset, on a listener of this reach."""
    if not users:
        return loopback
    return name is not None and name in users and users[name].role == "operator"
