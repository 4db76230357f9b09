"""The commands at the two ends of a road-safety study. Each imports its work when it runs."""

import shlex
from typing import Any

import click

from .. import notes
from ..errors import InputError, plural
from ..files import MAP_FILES, PAGE_FILES
from . import flags
from .output import TABLE_FILES, Destination, say, show


@flags.command
@click.argument("source", metavar="EVENTS")
@flags.flag(
    "--unit",
    "COLUMN",
    "The events' site, or state,county. With two names: site=site_id. One curve needs none.",
)
@flags.flag(
    "--period",
    "COLUMN",
    "Their year or date, or year,month,day. With two names: accyr=year.",
    required=True,
)
@flags.flag("--by", "year|quarter|month|week|day", "Make such periods from dates.")
@flags.flag(
    "--as-of",
    "COLUMN",
    "The date of each report. Gives the counts as known on each date, for nowcast.",
)
@flags.flag("--since", "DATE", "The first day or period that the list covers.")
@flags.flag("--until", "DATE", "The last. Only whole periods are counted, zeros included.")
@flags.flag("--where", "CONDITION", 'Count only these events, such as "severity <= 2".')
@flags.flag("--sum", "COLUMN", "Add up this column instead of counting rows.")
@flags.flag("--distinct", "COLUMN", "Count the rows that share this id as one event.")
@flags.flag("--units", "FILE", "Every unit, as a table or shapes; perhaps a row for each year.")
@flags.flag("--units-sheet", "NAME", "The sheet, layer, zipped file or R data frame that has them.")
@flags.flag(
    "--longitude", "COLUMN", "Place events among the shapes or points of --units, by these degrees."
)
@flags.flag("--latitude", "COLUMN", "An event goes to its area, or to the nearest line or point.")
@flags.flag("--within", "METRES", "How near that must be (76; for areas, 0).", type=float)
@flags.flag("--shape-id", "COLUMN", "The shapes' ids. Else the first column that has one for each.")
@flags.flag("--route", "COLUMN", "Place events by route and milepost; likewise rd_inv=road_inv.")
@flags.flag("--at", "COLUMN", "The events' milepost.")
@click.option(
    "--from", "from_", metavar="COLUMN", help="Where a segment begins. It holds that point."
)
@flags.flag("--to", "COLUMN", "Where it ends. That point belongs to the next segment, if any.")
@flags.group(flags.file_reading, flags.period_format, flags.as_json)
@flags.out("A .csv or .xlsx file, or a folder. By default CSV goes to standard output.")
def count(source: str, units: str | None, out: str | None, as_json: bool, **given: Any) -> None:
    """Count a list of crashes or cases by unit and period.

    The panel has a row for each unit and period, zeros included.
    """
    destination = Destination(out, TABLE_FILES, (source, units))
    if as_json and out is None:
        raise InputError("--json prints a summary, so the panel needs --out.")
    if (units_sheet := given.pop("units_sheet")) is not None and units is None:
        raise InputError("--units-sheet chooses a table in the file of --units: give that too.")
    from ..events.counting import count_events
    from ..events.request import Tally, both_names, check
    from ..frames.columns import PERIOD_FORMATS
    from ..reading.options import ReadOptions
    from ..reading.table import read
    from ..report import export

    tally = Tally(**{name: given.pop(name) for name in Tally._fields})
    check(tally, has_units=units is not None)
    keys = both_names(tally.route or tally.unit or "")

    def table(path: str, **options: Any) -> Any:
        found = read(path, ReadOptions(**options))
        notes.issue(found.warnings)
        return found.frame

    events = table(source, unit=keys[0] or None, count=tally.sum, **given)
    of_units: dict[str, Any] = given | {
        "unit": keys[1] or None,
        "sheet": units_sheet,
        "header": None,
    }
    inventory = units if units is None or tally.by_coordinates else table(units, **of_units)
    counted = count_events(events, inventory, tally, ReadOptions(**of_units))
    notes.issue(counted.notes)
    panel, lost = counted.panel, len(counted.unmatched)
    unit, period = counted.keys.get("unit"), counted.keys["period"]
    facts = {"events": counted.events, "unmatched": lost, "total": counted.total}
    facts |= {"rows": len(panel), "units": panel[unit].nunique() if unit else 1}
    keyed = [
        word for key, name in counted.keys.items() for word in (f"--{key.replace('_', '-')}", name)
    ]
    if spelling := panel.attrs.get(PERIOD_FORMATS, {}).get(period):
        keyed += ["--period-format", spelling]
    use, terms = ("nowcast", "1") if tally.as_of else ("fit", "...")
    of_units_text = f" of {plural(facts['units'], 'unit')}" if unit else ""
    what = plural(counted.events, "event")
    if tally.sum:
        what = f"{plural(counted.events, 'row')}, with {counted.total:,} {tally.sum} in all,"
    text = (
        f"Counted {counted.events - lost:,} of {what} into "
        f"{plural(len(panel), 'row')}{of_units_text}. To {use} them: "
        f'{shlex.join(keyed)} --formula "count ~ {terms}"'
    )
    if destination.path is None:
        click.echo(export.to_csv(panel), nl=False)
        say(text + " With --out, the unmatched events are written too." * bool(lost))
        return
    show(text, facts | {"unit": unit, "period": period}, as_json)
    path = destination.path if destination.is_file else destination.path / "panel.csv"
    tables, beside = {path: panel}, path.with_name(f"{path.stem}_unmatched.csv")
    if lost or beside.exists():  # an earlier run's list must not outlive it
        tables[beside] = counted.unmatched
    destination.write_paths(tables)


@flags.command
@flags.source("FILE")
@flags.flag("--treated", "COLUMN", 'It is 1 in treated rows. Or a condition: "year >= opened".')
@flags.flag("--built", "COLUMN", "Or the period of each site's works, left out. Empty is never.")
@flags.flag("--by", "COLUMN", "Also give the CMF for each kind of site or treatment.")
@flags.flag(
    "--route", "COLUMN", "Each site's route, for placebos that lie as the treated sites do."
)
@flags.flag("--at", "COLUMN", "Its milepost. --neighbours or --project can serve instead.")
@flags.flag("--project", "COLUMN", "The corridor or area of every site, treated or not.")
@flags.flag("--model", "NAME", "nb (the default), or any other model of fit.")
@flags.fitting
@flags.shapes
@flags.naming
@flags.out(
    "A folder for evaluation.html, its tables and plots, and fit.nc; or a .html or .xlsx file."
)
def evaluate(as_json: bool, **given: Any) -> None:
    """Estimate a treatment's effect (CMF) in a before-after study.

    The crash modification factor is the treated sites' count over what it would have been without
    the treatment. FILE needs treated and untreated sites, before and after.
    """
    from ..analysis.evaluating.evaluation import evaluate as judge
    from ..report.kinds.study import describe
    from .handing_on import hand_on, records
    from .request import Request

    own = {name: given.pop(name) for name in ("treated", "built", "by", "route", "at", "project")}
    request = Request(given, (*PAGE_FILES, ".xlsx"))
    if not request.sources:
        raise InputError("evaluate needs a FILE with treated and untreated sites.")
    data = request.data()
    options = request.job(data, "nb").options()
    for name in ("random_intercept", "wander"):  # whose defaults are evaluate's own
        options[name] = options[name] or request.options.get(name)
    context = request.context
    result = judge(data=data, outcome=context.outcome, **own, **options)
    sites = context.units.added_to(result.sites, 1)
    tables: dict[str, Any] = {
        "cmf.csv": result.table,
        "sites.csv": sites,
        "periods.csv": result.periods,
    }
    tables |= {"by_age.csv": result.by_age, "fit.nc": lambda: result.fit}
    if len(result.by):
        tables["by.csv"] = result.by
    facts = result.to_dict() | records(sites=sites) if as_json else None
    hand_on(describe(result, context), request, facts, tables, ["by.csv", *MAP_FILES])
