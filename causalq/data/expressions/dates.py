"""Read dates as people write them, and give each as days from 1970-01-01."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

_ORIGIN = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = timedelta(days=1)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAMED = f"(?P<month>{'|'.join(_MONTHS)})[a-z]*"
_TIME = (
    r"(?:[ t:](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|(?P<zone>[+-]\d\d):?(?P<zone_minutes>\d\d)?)?)?"
)
_YEAR_FIRST, _YEAR_LAST, *_WITH_NAMES = (
    re.compile(day + _TIME, re.ASCII | re.IGNORECASE)
    for day in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
        rf"(?P<day>\d\d?)[- /]?{_NAMED}[- /]?(?P<year>\d{{4}}|\d\d)",
        rf"{_NAMED} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
)


def _matched(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in (_YEAR_FIRST, _YEAR_LAST, *_WITH_NAMES))), None)


def is_date(text: str) -> bool:
    return _matched(text) is not None


def has_day_first(texts: Iterable[str]) -> bool | None:
    """Say whether dates such as 03/04/2020 start with the day, or return None if none of them shows it."""
    matches = list(filter(None, map(_YEAR_LAST.fullmatch, texts)))
    if any(int(match["day"]) > len(_MONTHS) for match in matches):
        return True
    if any(int(match["month"]) > len(_MONTHS) for match in matches):
        return False
    return True if any(match["mark"] == "." for match in matches) else None


def days(text: str, is_day_first: bool | None = None) -> float:
    """Return a date as days. The error says what is wrong, and has any formats that would settle a doubt."""
    if (match := _matched(text)) is None:
        raise ValueError("is not a date")
    day, month = match["day"], match["month"].lower()
    mark = match["mark"] if match.re is _YEAR_LAST else ""
    if len(match["year"]) == 2:
        forms = (
            [f"%d{mark}%m{mark}%y", f"%m{mark}%d{mark}%y"]
            if mark
            else [re.sub(r"\d+(\W?)\w+?(\W?)\d+", r"%d\1%b\2%y", text)]
        )
        raise ValueError("has a year of two digits", *forms)
    if mark and is_day_first is None:
        raise ValueError("may have the day or the month first", f"%d{mark}%m{mark}%Y", f"%m{mark}%d{mark}%Y")
    if mark and not is_day_first:
        day, month = month, day
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    number = int(month) if month.isdecimal() else _MONTHS.index(month) + 1
    try:
        moment = datetime(int(match["year"]), number, int(day), hour, int(match["minute"] or 0), tzinfo=UTC)
    except ValueError:
        raise ValueError("is not a date, if it is read as the others are") from None
    zone = match["zone"] or "+0"
    ahead = timedelta(hours=int(zone), minutes=int(zone[0] + (match["zone_minutes"] or "0")))
    return (moment - _ORIGIN - ahead + timedelta(seconds=float(match["second"] or 0))) / _DAY


def days_by_format(text: str, form: str) -> float:
    try:
        moment = datetime.strptime(text, form)
    except ValueError, re.error:
        raise ValueError(f"does not have the format {form}") from None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _ORIGIN) / _DAY
