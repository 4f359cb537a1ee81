"""Writing results to the source: to the tags named in `write_back`, and to those made by `create_under`."""

from flowsoft.ua.writeback.writeback import WriteBack, check_targets

__all__ = ["WriteBack", "check_targets"]
