"""Reading the DCS.

`Source` chooses among `Connection`s, one for each server. A connection holds a `Session`, and while it is
chosen also a `Feed`, which fills a `TagTable` from a `Subscription` and audits it by reading.
"""

from flowsoft.ua.source.once import read_once
from flowsoft.ua.source.source import Source

__all__ = ["Source", "read_once"]
