"""The [users.NAME] tables, shared by the OPC UA server and the dashboard."""

from typing import Literal

from pydantic import Field

from flowsoft.config.fields import Section


class User(Section):
    role: Literal["viewer", "operator"]
    password_hash: str = Field(repr=False)
