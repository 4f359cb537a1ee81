"""`flowsoft password`: make the hash for a [users.NAME] table."""

import sys

import typer

from flowsoft.errors import InputError

_SHORTEST = 8


def password() -> None:
    """Make a user's password_hash. Asks for the password, or reads one line from a pipe."""
    from flowsoft.config.users import hash_password

    if sys.stdin.isatty():
        typed = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        try:
            typed = sys.stdin.buffer.readline().decode("utf-8-sig").rstrip("\r\n")
        except UnicodeDecodeError:
            raise InputError("The piped password is not UTF-8. Type it at the prompt instead.") from None
    if len(typed) < _SHORTEST:
        raise InputError(f"The password is too short. Use at least {_SHORTEST} characters.")
    print(f'password_hash = "{hash_password(typed)}"')
