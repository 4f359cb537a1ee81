"""Writing results to the source: to the tags named in `write_back`, and to those made by `create_under`.

The rule: **a Heartbeat moves only while every Quality that it vouches for is true.** A Quality is true
if it says no better than is so. So it must be 2 once its Flow is no longer kept up.

`Writer.beat` alone moves a Heartbeat, and holds back each one against which there is an `Objection`.
Every Quality is entered in the `Ledger` before its first write, and is from then on accounted for in each
cycle: by the `Writer` while the configuration names it, and by `Leftovers` after that. Either has its
write accepted, or reads that the tag is harmless, or objects. An error on the way ends the cycle unbeaten.
"""

from flowsoft.ua.writeback.writeback import WriteBack, check_targets

__all__ = ["WriteBack", "check_targets"]
