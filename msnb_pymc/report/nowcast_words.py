"""What a nowcast says, in sentences."""

import numpy as np

from ..analysis.nowcasting.nowcast import Nowcast
from ..periods.names import period_noun


def counted(response: str) -> str:
    """Name what is counted. `count` calls its column count, which says nothing."""
    return "cases" if response == "count" else response


def percent(chance: float) -> str:
    """Never round a chance to certainty."""
    if chance > 0.99:
        return "over 99%"
    return "under 1%" if chance < 0.01 else f"{chance:.0%}"


def title(result: Nowcast) -> str:
    source = result.source
    scope = f", all {len(source.units):,} units together" if len(source.units) > 1 else ""
    known = f", as reported by {source.released}" if source.released else ""
    return f"Nowcast of {counted(source.response)} by {source.period_name}{scope}{known}"


def trend(result: Nowcast) -> str:
    """Give the chance of a rise, and the two counts that it compares."""
    window, source, expected = result.window, result.source, result.whole.expected
    if np.isnan(result.whole.p_rising):
        return "There are too few complete periods to say whether the counts are rising."
    noun = period_noun(source.calendar)
    span = noun if window == 1 else f"{window} {noun}s"
    return (
        f"The chance that {counted(source.response)} are rising is {percent(result.whole.p_rising)}"
        f": about {np.nansum(expected[-window:]):,.0f} in the last {span} "
        f"({np.nansum(result.whole.reported[-window:]):,.0f} reported so far), against about "
        f"{np.nansum(expected[-2 * window : -window]):,.0f} in the {span} before."
    )
