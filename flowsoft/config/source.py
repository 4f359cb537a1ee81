"""The [source] table: the server that flowsoft reads."""

from typing import Literal

from flowsoft.config.fields import NodeIdText, Section


class SourceSettings(Section):
    url: str
    security: Literal["none"]
    create_under: NodeIdText | None = None
