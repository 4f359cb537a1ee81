"""What a user may have to settle about a table. Quick to import, since `--help` lists the choices."""

from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["ms", "s", "min", "h", "excel"]
Mark = Literal[".", ","]
RepeatedHour = Literal["first", "second", "skip"]
