"""The commands of disease surveillance. Each imports its work when it runs."""

from typing import Any

import click

from .. import notes
from ..errors import InputError
from ..files import MAP_FILES
from . import flags
from .output import RESULT_FILES

_OF_ALARMS = ("formula", "unit", "period", "period_format", "where", "neighbours", "shape_id")


@flags.command
@flags.source("FILE | FIT.nc")
@flags.sums
@flags.flag("--formula", "TEXT", 'Names the column of counts, as in "count ~ 1".')
@flags.group(flags.rows, flags.repeatable, flags.reading, flags.every_unit, flags.as_json)
@flags.group(flags.naming, flags.population)
@flags.result_out("nowcast.html")
def nowcast(total: str | None, sum_by: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Estimate the newest counts, allowing for reporting delays.

    FILE has each count as it was known on each date of --as-of. To make it from a line list, use
    count with --as-of. The result says whether a fall at the end of the curve is real.
    """
    from ..analysis.forecasting.sums import Sums
    from ..analysis.nowcasting.nowcast import make_nowcast, random_numbers
    from ..report.kinds.nowcast import describe
    from .handing_on import hand_on, records
    from .request import Request

    request = Request(given, RESULT_FILES)
    if not request.sources:
        raise InputError("nowcast needs a FILE with the counts as they were known on each date.")
    source, regions = request.reported(sum_by)
    result = make_nowcast(source, Sums(total, regions), random_numbers(request.options.get("seed")))
    notes.issue(result.notes)
    context = request.context
    described, facts = describe(result, context), None
    table = described.sheets[0].rows
    if as_json:
        rising = context.units.added_to(result.rising(), 1)
        facts = records(nowcast=table, completeness=result.completeness(), rising=rising)
    hand_on(described, request, facts, {"nowcast.csv": table})


@flags.command
@flags.source("FILE")
@flags.flag("--last", "K", "Judge each of the last K periods (6).", type=int, default=6)
@flags.flag(
    "--false-alarms",
    "P",
    "The share of quiet unit-periods that may alarm (0.01).",
    type=float,
    default=0.01,
)
@flags.flag(
    "--min-cases", "N", "The fewest cases in four periods that may alarm.", type=int, default=0
)
@flags.flag("--ignore", "CONDITION", 'Keep these rows out of the baseline, such as "year == 2020".')
@flags.flag("--by", "COLUMN", "Judge each disease or age group in this column apart.")
@click.option("--farrington", is_flag=True, help="Add the improved Farrington method's results.")
@flags.sums
@flags.flag("--formula", "TEXT", 'The counts and their season, as in "cases ~ season(52)".')
@flags.group(flags.neighbours, flags.rows, flags.repeatable, flags.reading, flags.every_unit)
@flags.group(flags.as_json, flags.scheduler, flags.shapes, flags.naming, flags.population)
@flags.result_out("alarms.html")
def alarms(by: str | None, scheduler: str | None, as_json: bool, **given: Any) -> None:
    """Find the units whose newest counts are unusually high.

    Each period is judged from the counts up to it, against a baseline that pools the units. The
    total is always judged too. With --neighbours, a rise that adjoining units share is one alarm.
    """
    from ..analysis.alarming import alarms as alarming
    from ..analysis.forecasting.sums import Sums, regions_in
    from ..inference.batch import dask_executor
    from ..report.kinds.alarms import describe
    from .handing_on import hand_on, records
    from .request import Request

    own = {name: given.pop(name) for name in alarming.Request._fields if name != "seed"}
    total, sum_by = given.pop("total"), dict.fromkeys(given.pop("sum_by"))
    request = Request(given, RESULT_FILES)
    if not request.sources:
        raise InputError("alarms needs a FILE with the counts by period, and by any unit.")
    request.usual_formula = "cases ~ season(52)"
    data, context, keys = request.versions(), request.context, request.keys
    if request.atlas is not None and keys["unit"]:
        request.atlas.check(data, keys["unit"])
    options = {name: keys.get(name) for name in _OF_ALARMS} | {"as_of": request.as_of}
    sums = Sums(total, [regions_in(data, keys["unit"], name) for name in sum_by])
    asked = alarming.Request(seed=keys.get("seed") or 0, **own)
    with dask_executor(scheduler) as executor:
        result = alarming.find_alarms(data, options, asked, sums, by, executor)
    notes.issue(result.notes)
    described = describe(result, context)
    table = described.sheets[0].rows
    facts = records(alarms=table) | {"by_chance": result.by_chance} if as_json else None
    hand_on(described, request, facts, {"alarms.csv": table}, ["alarms.png", *MAP_FILES])
