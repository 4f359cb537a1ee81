"""Who is signed in. Sessions outlive a restart, so that a wall display recovers with nobody there."""

import asyncio
import hashlib
import logging
import secrets
import time
from collections.abc import Mapping
from pathlib import Path

from pydantic import BaseModel, TypeAdapter, ValidationError

from flowsoft.config.users import User
from flowsoft.errors import FlowsoftError
from flowsoft.files import written_whole

log = logging.getLogger(__name__)

LIFETIME = {"operator": 13 * 3600, "viewer": 366 * 86400}  # a shift with its handover; a wall display
_MOST_FOR_A_USER = 100


class _Session(BaseModel):
    user: str
    account: str  # a digest of the user's role and password hash: a change of either ends the session
    expires: float


_FILE = TypeAdapter(dict[str, _Session])


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "replace")).hexdigest()


def _account(user: User) -> str:
    return _digest(user.role + user.password_hash)


class SessionStore:
    """Only digests of the tokens are kept, so the file signs nobody in."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._saving = asyncio.Lock()
        self._sessions: dict[str, _Session] = {}
        try:
            self._sessions = _FILE.validate_json(path.read_bytes())
        except FileNotFoundError:
            pass
        except (OSError, ValidationError):
            log.warning("%s cannot be read, so the dashboard's users must sign in again.", path)

    def user(self, token: str, users: Mapping[str, User]) -> str | None:
        session = self._sessions.get(_digest(token))
        if session is None or session.expires < time.time() or session.user not in users:
            return None
        return session.user if session.account == _account(users[session.user]) else None

    async def open(self, name: str, user: User) -> str:
        now, token = time.time(), secrets.token_urlsafe(32)
        own = [key for key, session in self._sessions.items() if session.user == name]
        ended = [key for key, session in self._sessions.items() if session.expires < now]
        for key in {*ended, *own[: 1 - _MOST_FOR_A_USER]}:
            del self._sessions[key]
        session = _Session(user=name, account=_account(user), expires=now + LIFETIME[user.role])
        self._sessions[_digest(token)] = session
        await self._save()
        return token

    async def close(self, token: str) -> None:
        if self._sessions.pop(_digest(token), None):
            await self._save()

    async def _save(self) -> None:
        async with self._saving:
            try:
                await asyncio.to_thread(self._write, _FILE.dump_json(self._sessions))
            except FlowsoftError as error:
                log.warning("A restart will undo the dashboard's sign-ins: %s", error)

    def _write(self, content: bytes) -> None:
        with written_whole(self._path) as file:
            file.write(content)
