"""Tells in good time that a certificate which we show to clients runs out. A service outlives them."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509

from flowsoft.errors import InputError
from flowsoft.ua.certificates import load_chain, out_of_date

log = logging.getLogger(__name__)

_NOTICE = timedelta(days=30)
_LOOK_EVERY, _LOOKS_A_DAY = 3600.0, 24

Chains = Mapping[Path, Sequence[x509.Certificate]]


def read_chain(path: Path | None) -> Chains:
    """Of a file that OpenSSL has accepted; it reads a few forms that we cannot."""
    with suppress(InputError):
        return {path: load_chain(path)} if path else {}
    return {}


async def announce_expiry(chains: Chains) -> None:
    """Daily. `chains` are as loaded at the start, since a renewed file is not in use before a restart."""
    said: set[str] = set()
    while True:
        for _ in range(_LOOKS_A_DAY):
            for path, chain in chains.items():
                if (warning := _warning(path, chain)) and warning not in said:
                    said.add(warning)
                    log.warning("%s", warning)
            await asyncio.sleep(_LOOK_EVERY)
        said.clear()


def _warning(path: Path, chain: Sequence[x509.Certificate]) -> str | None:
    first_to_end = min(chain, key=lambda each: each.not_valid_after_utc)
    name = f"The certificate {path}" if first_to_end is chain[0] else f"An issuer of the certificate {path}"
    if reason := out_of_date(first_to_end):
        return f"{name} {reason}; clients will refuse it. Check the clock, or renew it and restart."
    if (end := first_to_end.not_valid_after_utc) - datetime.now(UTC) < _NOTICE:
        return f"{name} expires on {end:%Y-%m-%d}; clients will then refuse it. Renew it and restart."
    return None
