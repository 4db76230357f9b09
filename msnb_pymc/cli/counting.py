"""The command that counts a list of events into a panel. It imports its work when it runs."""

import shlex
from typing import TYPE_CHECKING, Any

import click

from .. import notes
from ..errors import InputError, listing, plural
from ..files import expanded
from . import flags
from .output import TABLE_FILES, Destination, say, show

if TYPE_CHECKING:
    from ..events.counting import Counted
    from ..events.request import Tally


def _next_step(counted: "Counted", tally: "Tally") -> str:
    """Give the flags with which the next command reads the panel."""
    from ..frames.columns import PERIOD_FORMATS

    words = []
    for key, name in counted.keys.items():
        words += [f"--{key.replace('_', '-')}", name]
    if spelling := counted.panel.attrs.get(PERIOD_FORMATS, {}).get(counted.keys["period"]):
        words += ["--period-format", spelling]
    if tally.as_of:
        return f'To nowcast them: {shlex.join(words)} --formula "count ~ 1"'
    terms = "... + offset(log(length))" if tally.window else "..."
    if len(tally.kind) > 1:
        formula = f"mvbind({', '.join(tally.kind)}) ~ {terms}"
        return f'To rank the sites, give screen: {shlex.join(words)} --formula "{formula}"'
    return f'To fit them: {shlex.join(words)} --formula "count ~ {terms}"'


def _summary(counted: "Counted", tally: "Tally", units: int) -> str:
    what = plural(counted.events, "event")
    if tally.sum:
        what = f"{plural(counted.events, 'row')}, with {counted.total:,} {tally.sum} in all,"
    text = f"Counted {counted.events - len(counted.unmatched):,} of {what} into "
    text += plural(len(counted.panel), "row")
    if "unit" in counted.keys:
        text += f" of {plural(units, 'unit')}"
    if tally.kind:
        totals = (f"{name} {counted.panel[name].sum():,}" for name in tally.kind)
        text += f". By kind: {listing(totals, 12)}"
    return f"{text}. {_next_step(counted, tally)}"


@flags.command
@click.argument("source", metavar="EVENTS...", nargs=-1, required=True)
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
@flags.flag(
    "--kind",
    '"NAME=CONDITION"',
    'Also count these events in a column of their own, as in "fatal=severity == 4". '
    "May be repeated.",
    multiple=True,
)
@flags.flag(
    "--sum",
    "COLUMN",
    "Add up this column of counts instead of counting rows. For crash costs use --kind, and then "
    "screen --weight.",
)
@flags.flag("--distinct", "COLUMN", "Count the rows that share this id as one event.")
@flags.flag(
    "--units",
    "FILE",
    "The inventory of all units, as a table or shapes. For a file each year, give a pattern in "
    'quotes: "inventory_*.csv".',
)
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
@flags.flag(
    "--window",
    "LENGTH",
    "Count in windows of this length along each route, in place of the inventory's segments.",
    type=float,
)
@flags.group(flags.file_reading, flags.period_format, flags.as_json)
@flags.out("A .csv or .xlsx file, or a folder. By default CSV goes to standard output.")
def count(
    source: tuple[str, ...], units: str | None, out: str | None, as_json: bool, **given: Any
) -> None:
    """Count a list of crashes or cases by unit and period.

    The result is a panel, with a row for each unit and period, zeros included. Several files of
    EVENTS, such as one for each year, are stacked by column name.
    """
    event_files = [path for pattern in source for path in expanded(pattern)]
    unit_files = [] if units is None else expanded(units)
    destination = Destination(out, TABLE_FILES, [*event_files, *unit_files])
    if as_json and out is None:
        raise InputError("--json prints a summary, so the panel needs --out.")
    if (units_sheet := given.pop("units_sheet")) is not None and units is None:
        raise InputError("--units-sheet chooses a table in the file of --units: give that too.")
    from ..events.counting import count_events
    from ..events.request import Tally, check, read_kinds
    from ..events.sources import read_sources
    from ..frames.columns import PLACE
    from ..reading.options import ReadOptions
    from ..report import export

    given["kind"] = read_kinds(given["kind"])
    tally = Tally(**{name: given.pop(name) for name in Tally._fields})
    check(tally, has_units=units is not None)
    sources = read_sources(event_files, unit_files, tally, ReadOptions(**given), units_sheet)
    notes.issue(sources.notes)
    counted = count_events(sources.events, sources.units, sources.tally, sources.of_units)
    notes.issue(counted.notes)
    panel, unmatched, unit = counted.panel, counted.unmatched, counted.keys.get("unit")
    size = panel[unit].nunique() if unit else 1
    text = _summary(counted, tally, size)
    if destination.path is None:
        click.echo(export.to_csv(panel), nl=False)
        say(text)
        if len(unmatched):
            say("With --out, the unmatched events are written too.")
        return
    facts: dict[str, Any] = {"events": counted.events, "unmatched": len(unmatched)}
    facts |= {"total": counted.total, "rows": len(panel), "units": size}
    facts |= {"unit": unit, "period": counted.keys["period"]}
    if tally.kind:
        facts["kinds"] = {name: int(panel[name].sum()) for name in tally.kind}
    show(text, facts, as_json)
    path = destination.path if destination.is_file else destination.path / "panel.csv"
    tables = {path: panel}
    if unmatched.index.name == PLACE:
        unmatched = unmatched.rename_axis("row_in_file")
    beside = path.with_name(f"{path.stem}_unmatched.csv")
    if len(unmatched) or beside.exists():  # an earlier run's list must not outlive it
        tables[beside] = unmatched
    destination.write_paths(tables)
