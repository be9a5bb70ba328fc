"""Dates as users write them in a config: 1991, 1991-03, 1991-03-31, and Stata's 1991q1, 1991m3 or 31mar1991."""

import re
from contextlib import suppress
from datetime import datetime

from netgame.data.spelling import as_moment

_MONTHS_IN = {"h": 6, "q": 3, "m": 1, "": 1}
_LAST_WEEK = 52  # Stata's weeks start on 1 January, and the last takes the spare days.


def falls_in(value: str, period: str) -> bool:
    """Whether `value` is a date within the year, half, quarter, month, week or day that `period` names."""
    if (moment := as_moment(value)) is None:
        return False
    if parts := re.fullmatch(r"([0-9]{4})(?:-?([hqmw]?)([0-9]{1,2}))?", period.lower()):
        year, unit, number = parts.groups()
        if moment.year != int(year) or number is None:
            return moment.year == int(year)
        if unit == "w":
            return min((moment.timetuple().tm_yday - 1) // 7 + 1, _LAST_WEEK) == int(number)
        return (moment.month - 1) // _MONTHS_IN[unit] + 1 == int(number)
    for form in ("%Y-%m-%d", "%d%b%Y"):
        with suppress(ValueError):
            return datetime.strptime(period, form).date() == moment.date()
    with suppress(ValueError):
        return datetime.strptime(period, "%d%b%Y %H:%M:%S") == moment
    return as_moment(period) == moment
