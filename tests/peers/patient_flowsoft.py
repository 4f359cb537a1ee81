"""The flowsoft command, with those timeouts that have no flag put beyond the reach of load."""

import sys

from flowsoft.cli import cert, main
from flowsoft.config.source import SourceSettings

if __name__ == "__main__":
    SourceSettings.model_fields["timeout"].default = cert._TIMEOUT = 60.0
    SourceSettings.model_rebuild(force=True)
    if "--scheduler" in sys.argv:
        from flowsoft.replay import workers

        workers._CONNECT_TIMEOUT = 60
    main()
