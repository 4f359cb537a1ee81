"""The [record] table: how long the journal is kept."""

from flowsoft.config.fields import Duration, Section


class RecordSettings(Section):
    retention: Duration = 3 * 366 * 86400.0
