"""What readers call a calendar's periods."""

from .steps import Calendar

_BY_NUMBER_IN_A_YEAR = {365: "day", 52: "week", 12: "month", 4: "quarter", 1: "year"}


def period_noun(calendar: Calendar | None) -> str:
    """Return day, week, month, quarter or year; or period, if the calendar does not say."""
    if calendar is None:
        return "period"
    if calendar.year_length is not None:
        return _BY_NUMBER_IN_A_YEAR.get(round(calendar.year_length), "period")
    known = calendar.known
    are_years = known.dtype.kind == "i" and known.between(1900, 2100).all() and calendar.step == 1
    return "year" if are_years else "period"
