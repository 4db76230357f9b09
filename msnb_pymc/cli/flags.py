"""The flags that commands share. One that is not given is None, so that a spec can supply it."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import click

from ..notes import issue
from ..term_options import TERM_OPTIONS
from .examples import example_of
from .output import ARGUMENTS

type Decorator = Callable[[Any], Any]

_TERMS = " ".join(TERM_OPTIONS)
# The headings of --help. A flag that none of them lists is the command's own, and comes first.
_SECTIONS = {
    "The model": f"model models formula spread neighbours shape_id transitions {_TERMS} "
    "initial random_intercept wander prior calibrate",
    "Units and periods": "unit period period_format as_of where until units units_sheet",
    "The table's layout": "wide wide_units cumulative blank absent",
    "The file": "sheet header encoding decimal dash missing",
    "Estimation": "method sampler draws tune chains target_accept integrate seed scheduler",
    "Names and rates in the results": "label outcome population",
    "Input and output": "spec shapes out as_json",
}


class _Command(click.Command):
    """Its --help groups its flags by purpose, and ends with an example."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Click keeps the last value of a repeated flag, and says nothing of the others."""
        ctx.meta[ARGUMENTS] = list(args)
        given = Counter(self.make_parser(ctx).parse_args(list(args))[2])
        for option in self.params:
            if given[option] > 1 and not (option.multiple or getattr(option, "is_flag", True)):
                text = (
                    f"{option.opts[0]} was given {given[option]} times, and only the last is used."
                )
                advice = (
                    " To use all the conditions, join them with and."
                    if option.name == "where"
                    else ""
                )
                issue([text + advice])
        return super().parse_args(ctx, args)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write(f"\nExample:\n{example_of(str(self.name))}\n")

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, rows in flags_by_purpose(self, ctx).items():
            with formatter.section(title):
                formatter.write_dl(rows)


def flags_by_purpose(
    command: click.Command, ctx: click.Context
) -> dict[str, list[tuple[str, str]]]:
    """Give each flag with its help, under the headings of --help and of the manual."""
    options = [item for item in command.get_params(ctx) if isinstance(item, click.Option)]
    records = {item.name: item.get_help_record(ctx) for item in options}
    shown = {name: record for name, record in records.items() if record}
    sections = {
        title: [shown.pop(name) for name in names.split() if name in shown]
        for title, names in _SECTIONS.items()
    }
    sections = {"Options": list(shown.values()), **sections}
    return {title: rows for title, rows in sections.items() if rows}


def command(work: Callable[..., None]) -> click.Command:
    """Make a command whose help is the function's docstring.

    A decorator from click.command remembers the first docstring that it meets, so none is shared.
    """
    return click.command(cls=_Command)(work)


def group(*decorators: Decorator) -> Decorator:
    def apply(work: Any) -> Any:
        for decorator in reversed(decorators):
            work = decorator(work)
        return work

    return apply


def flag(name: str, metavar: str, help: str, **settings: Any) -> Decorator:
    return click.option(name, metavar=metavar, help=help, **settings)


def switch(name: str, help: str) -> Decorator:
    """``--name`` and ``--no-name``."""
    return click.option(f"--{name}/--no-{name}", default=None, help=help)


def source(metavar: str, many: bool = False) -> Decorator:
    return click.argument("source", metavar=metavar, nargs=-1 if many else 1, required=False)


def out(what: str) -> Decorator:
    return flag("--out", "PATH", what)


def result_out(page: str) -> Decorator:
    return out(f"A folder for {page}, its tables and pictures; or one .html, .xlsx or .csv file.")


one_model = flag(
    "--model",
    "NAME",
    "nb, zinb-tau, zinb-gamma or msnb (the default); or poisson, zip-tau, zip-gamma or msp. "
    "backtest and forecast also take auto, an ensemble of models built from the formula.",
)
models = flag(
    "--models",
    "A,B,...",
    "By default nb,zinb-tau,zinb-gamma,msnb. A name may end in +pooled, +unit, +ri (random "
    "intercept) or +wander, as in msnb+pooled+ri.",
)
rows = group(
    flag(
        "--unit",
        "COLUMN",
        "The segment or district; or several columns, as state,county. One series needs none.",
    ),
    flag(
        "--period",
        "COLUMN",
        "The year, month, week or date; or columns such as year,week or year,month,day.",
    ),
    flag("--where", "CONDITION", 'Use only these rows, such as "aadt > 0".'),
)
neighbours = group(
    flag(
        "--neighbours", "FILE", "Shapes, pairs of ids, a labelled matrix, or a GAL or INLA graph."
    ),
    flag("--shape-id", "COLUMN", "The shapes' ids. Else the column that matches the units."),
)
repeatable = group(
    flag("--spec", "FILE.toml", "Read these options from a file. Flags override it."),
    flag("--seed", "N", "Make the run repeatable.", type=int),
)
model = group(
    flag("--formula", "TEXT", 'Such as "crashes ~ log(aadt) + (1|county) + offset(log(length))".'),
    rows,
    flag(
        "--spread",
        '"SOURCE ~ TERMS"',
        'Add SOURCE × exp(TERMS) to the rate: "neighbour_sum(lag(cases))". May be repeated.',
        multiple=True,
    ),
    neighbours,
    flag("--transitions", "TEXT", 'unit (the paper\'s, the default), pooled, or terms: "x1 + x2".'),
    *(flag(f"--{name}", "TERMS", help) for name, help in TERM_OPTIONS.items()),
    flag("--initial", "even|stationary", "The first state. By default even for unit transitions."),
    switch("random-intercept", "Add a normal unit effect to the log-rate."),
    switch("wander", "Let that effect move from period to period, as an AR(1). It implies it."),
    flag("--prior", "NAME=PRIOR", 'Such as "p01=Beta(4, 1)". May be repeated.', multiple=True),
    repeatable,
)
method = flag(
    "--method", "mcmc|mle|map", "MCMC (the default), maximum likelihood, or the posterior mode."
)
sampler = group(
    flag("--sampler", "NAME", "auto (the default), nuts or independence. Both are exact."),
    flag("--draws", "N", "Draws for each chain (1000).", type=int),
    flag("--tune", "N", "Warm-up draws for each chain (50 to 500).", type=int),
    flag("--chains", "N", "Number of chains (4).", type=int),
    flag("--target-accept", "P", "Raise it towards 1 against divergences.", type=float),
    switch("integrate", "Integrate per-unit p01 and p10 out, or sample them (the faster)."),
)
file_reading = group(
    flag("--sheet", "NAME", "A sheet by name or number, a file in a zip, or an R data frame."),
    flag("--header", "ROW", "The row that holds the column names.", type=int),
    flag("--encoding", "NAME", "The text encoding, such as cp1250."),
    flag("--decimal", "point|comma", "The decimal mark, where 1.234 could be either."),
    flag("--dash", "zero|missing", "What a - among numbers means."),
    flag("--missing", "CODE", "A code for an empty cell. May be repeated.", multiple=True),
)
period_format = flag(
    "--period-format",
    "FORMAT",
    "isoweek, mmwr, month, dmy, mdy, integer, or a pattern such as %d.%m.%Y.",
)
reading = group(
    file_reading,
    switch("wide", "The file has a column for each period: 2019, or crashes_2019."),
    switch("wide-units", "The file has a column for each unit, and a row for each period."),
    switch("cumulative", "The counts are running totals: take their differences."),
    flag("--blank", "zero|missing", "What an empty count means (missing)."),
    flag("--absent", "zero|missing", "What a unit and period with no row means (missing)."),
    period_format,
    flag("--as-of", "COLUMN", "The date on which each count was known, if counts are revised."),
    flag(
        "--until", "PERIOD", "Where the data end: later periods are left out, earlier zeros stay."
    ),
)
every_unit = group(
    flag("--units", "FILE", "Every unit, with its covariates. One that the data lack gets zeros."),
    flag("--units-sheet", "NAME", "As --sheet, for --units."),
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
scheduler = flag("--scheduler", "ADDRESS", "Do the work on this Dask scheduler.")
future = flag("--future", "FILE", "The coming periods' covariates. Else the last are carried on.")
shapes = flag(
    "--shapes",
    "FILE",
    "The units' shapefile, GeoJSON or GeoPackage, or one with a line for each route. Adds map.png "
    "and map.gpkg.",
)
sums = group(
    flag("--total", "NAME", "Add the sum of all units, under this name."),
    flag(
        "--sum-by",
        "COLUMN",
        "Add the sum of each region or group in this column. May be repeated.",
        multiple=True,
    ),
)
label = flag("--label", "COLUMN", "Name the units by this column, in tables, plots and maps.")
outcome = flag("--outcome", "TEXT", 'What is counted, such as "fatal crashes", for the wording.')
naming = group(label, outcome)
population = flag("--population", "COLUMN", "Add rates per 100,000 of this column.")
calibrate = click.option(
    "--calibrate",
    is_flag=True,
    default=None,
    help="Scale a published SPF, written as a formula that is all offset, by observed over "
    "predicted crashes.",
)
weight = flag(
    "--weight",
    "OUTCOME=NUMBER",
    "What one crash of an outcome in mvbind() is worth, as in KA=4900000. May be repeated. An "
    "outcome that is not named then weighs nothing.",
    multiple=True,
)
verbose = click.option("--verbose", is_flag=True, help="Also print the flags of auto's members.")
fitting = group(model, method, sampler, reading, every_unit, as_json)
