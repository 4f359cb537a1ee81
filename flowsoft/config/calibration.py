"""A valve's `calibration` and `accuracy` tables."""

from flowsoft.config.fields import Section


class Calibration(Section):
    pass


class Accuracy(Section):
    pass
