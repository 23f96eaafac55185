"""Write dates as ISO text, such as 2020-01-31 or 2020-01-31 12:30:00, whatever a file stores them as."""

import re
from datetime import datetime
from typing import NamedTuple

import polars as pl

DAY = 86_400  # seconds
NEEDLESS_TIME = r" 00:00:00(\.0+)?$|\.0+$"

_EPOCH = datetime(1970, 1, 1)
_FIRST = (datetime(1, 1, 2) - _EPOCH).total_seconds()
_LAST = (datetime(9999, 12, 31, 23, 59, 59) - _EPOCH).total_seconds()


class Calendar(NamedTuple):
    """This says what the numbers of a column of dates count."""

    origin: datetime
    unit: float  # seconds
    has_times: bool

    def texts(self, numbers: pl.Series, zone: str | None = None) -> pl.Series:
        """Return the dates, as clocks in `zone` showed them. A number beyond the year 9999 is left as it is."""
        numbers = numbers.cast(pl.Float64).fill_nan(None)
        seconds = numbers * self.unit + (self.origin - _EPOCH).total_seconds()
        seconds = seconds.set(~seconds.is_between(_FIRST, _LAST).fill_null(True), None)
        whole = seconds.floor()
        milliseconds = whole.cast(pl.Int64) * 1000 + ((seconds - whole) * 1000).round().cast(pl.Int64)
        moments = milliseconds.cast(pl.Datetime("ms"))
        if zone is not None:
            moments = moments.dt.convert_time_zone(zone)
        texts = moment_texts(moments) if self.has_times else moments.dt.date().cast(pl.String)
        return texts.fill_null(numbers.cast(pl.String))


def moment_texts(moments: pl.Series) -> pl.Series:
    """Return each time as a clock in its own zone showed it, and a midnight as its date."""
    return moments.dt.replace_time_zone(None).cast(pl.String).str.replace(NEEDLESS_TIME, "")


def moment_text(moment: datetime) -> str:
    return re.sub(NEEDLESS_TIME, "", str(moment.replace(tzinfo=None)))
