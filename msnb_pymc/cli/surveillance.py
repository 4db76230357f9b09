"""The commands of disease surveillance. Each imports its work when it runs."""

from functools import partial
from typing import Any

from ..errors import InputError
from . import flags
from .output import TABLE_FILES, show

_SHOWN_PERIODS = 14


@flags.command
@flags.source("FILE | FIT.nc")
@flags.sums
@flags.flag("--formula", "TEXT", 'Names the column of counts, as in "count ~ 1".')
@flags.group(flags.rows, flags.repeatable, flags.reading, flags.every_unit, flags.as_json)
@flags.out("A .csv or .xlsx file; or a folder, which also gets the epidemic curve.")
def nowcast(total: str | None, sum_by: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Estimate the newest counts, allowing for reporting delays.

    FILE has each count as it was known on each date of --as-of. To make it from a line list, use
    count with --as-of. The result says whether a fall at the end of the curve is real.
    """
    from .. import display, notes
    from ..analysis.forecasting.sums import Sums
    from ..analysis.nowcasting.nowcast import make_nowcast, random_numbers
    from ..report import nowcast_words
    from .request import Request

    request = Request(given, TABLE_FILES)
    if not request.sources:
        raise InputError("nowcast needs a FILE with the counts as they were known on each date.")
    source, regions = request.reported(sum_by)
    result = make_nowcast(source, Sums(total, regions), random_numbers(request.options.get("seed")))
    notes.issue(result.notes)
    table = result.table(by_time=True)
    facts = {"nowcast": table, "completeness": result.completeness(), "rising": result.rising()}
    records = {name: display.json_ready(one.to_dict("records")) for name, one in facts.items()}
    rows = result.whole.rows.tail(_SHOWN_PERIODS)
    shown = (
        result.completeness()
        .tail(_SHOWN_PERIODS)
        .assign(
            reported=rows["reported"].to_numpy(),
            nowcast=rows["mean"].round(1).to_numpy(),
            lower=rows["lower"].to_numpy(),
            upper=rows["upper"].to_numpy(),
        )
    )
    text = display.for_console(
        f"{nowcast_words.title(result)}.\n{nowcast_words.trend(result)}",
        shown.reset_index(drop=True),
    )
    show(text, records, as_json)
    if request.out.path is not None:
        from ..report.epidemic_curve import draw_curves
        from ..report.figures import render

        request.out.write(
            {"nowcast.csv": table, "nowcast.png": partial(render, draw_curves, result)}
        )
