"""Tell from its display format that a column of numbers in a SAS, Stata or SPSS file holds dates."""

import re
from datetime import datetime

from causalq.data.sources.dates import DAY, Calendar

_1960 = datetime(1960, 1, 1)
_1582 = datetime(1582, 10, 14)
_WIDTH = r"\d*\.?\d*"

_SAS_DAYS = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|WEEKDAT[EX]|WORDDAT[EX]|MONYY|YYMON|JULIAN|JULDAY|[EB]8601DA"
    r"|IS8601DA|NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|DAY|DOWNAME|WEEKDAY|WEEK[UVW]|MONTH|MONNAME|QTRR?|YEAR"
    r"|MINGUO|NENGO"
)
_SAS_SECONDS = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|([EB]|IS)8601(D[TNZX]|LX)|NLDATM[A-Z]*|[A-Z]{3}DFDT"
)

# Stata's weeks, months and quarters (%tw, %tm, %tq) are counts of those, and stay numbers. So do SAS's times of day.
_CALENDARS = {
    "SAS": {
        f"(?i)({_SAS_DAYS}){_WIDTH}": Calendar(_1960, DAY, has_times=False),
        f"(?i)({_SAS_SECONDS}){_WIDTH}": Calendar(_1960, 1, has_times=True),
    },
    "Stata": {
        r"%-?t?d.*": Calendar(_1960, DAY, has_times=False),
        r"%-?t[cC].*": Calendar(_1960, 0.001, has_times=True),
    },
    "SPSS": {
        f"([AEJS]?DATE|MOYR|QYR|WKYR){_WIDTH}": Calendar(_1582, 1, has_times=False),
        f"(DATETIME|YMDHMS){_WIDTH}": Calendar(_1582, 1, has_times=True),
    },
}


def calendar_of(program: str, display: str) -> Calendar | None:
    """Return what a column with this format counts, or None if it holds no dates."""
    return next((calendar for form, calendar in _CALENDARS[program].items() if re.fullmatch(form, display)), None)
