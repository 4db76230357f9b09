"""The commands that fit and compare models. Each imports its work when it runs."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from .. import files, notes
from ..errors import InputError
from ..files import MAP_FILES, PAGE_FILES
from . import flags
from .output import Mixture, command_line, show


@flags.command
@flags.source("[FILE]")
@flags.one_model
@flags.fitting
@flags.calibrate
@flags.shapes
@flags.label
@flags.out("A folder for fit.nc, summary.csv, states.csv, units.csv and any groups.csv.")
@flags.flag(
    "--paths",
    "N",
    "Also write paths.csv: the Viterbi path and N sampled ones.",
    type=click.IntRange(0, 1000),
)
def fit(as_json: bool, paths: int | None, **given: Any) -> None:
    """Fit one model to counts, and print its coefficients."""
    if paths is not None and given["out"] is None:
        raise InputError("--paths writes a file, so it needs --out.")
    from ..analysis.interpreting.paths import paths as find_paths
    from ..inference.results.fit import posterior_of
    from ..inference.results.group_table import has_groups
    from .request import Request

    request = Request(given)
    request.data()
    units, result = request.context.units, request.fit(reuse=False)
    drawn = request.map_of(result)
    show(result, result.to_dict(), as_json)
    tables = {
        "summary.csv": result.summary,
        "states.csv": lambda: units.added_to(result.states(), 2),
        "units.csv": lambda: units.added_to(result.units(), 1),
    }
    if has_groups(posterior_of(result)):
        tables["groups.csv"] = result.groups
    if paths is not None:
        tables["paths.csv"] = partial(find_paths, result, paths)
    request.out.write({"fit.nc": result, **tables}, drawn, ["groups.csv", "paths.csv", *MAP_FILES])


@flags.command
@flags.source("[FILE | FIT.nc ...]", many=True)
@flags.models
@flags.fitting
@flags.scheduler
@flags.out("A folder for comparison.csv and each model's fit.")
def compare(as_json: bool, scheduler: str | None, **given: Any) -> None:
    """Say which of several models the data support."""
    from .request import Request

    request = Request(given)
    fits, result = request.comparison(scheduler)
    show(result, result.to_dict(), as_json)
    new = {f"{files.safe_name(name)}.nc": one for name, one in fits.items() if not request.saved}
    request.out.write(
        {"comparison.csv": result.table, **new}, optional=() if request.saved else ["*.nc"]
    )


@flags.command
@flags.source("[FILE | FIT.nc ...]", many=True)
@flags.models
@flags.fitting
@flags.calibrate
@flags.scheduler
@flags.shapes
@flags.outcome
@flags.flag(
    "--cure",
    "COLUMN",
    "For one model, also draw a CURE plot against this. May be repeated.",
    multiple=True,
)
@flags.flag(
    "--out",
    "PATH",
    "A folder (results) for the page, tables and figures, or a .html file.",
    default="results",
)
def report(as_json: bool, scheduler: str | None, cure: tuple[str, ...], **given: Any) -> None:
    """Fit and compare several models, and write an HTML report.

    With one model, as in --models nb, the report is that of a safety performance function: its
    equation, k, mean absolute deviation and CURE plots.
    """
    from ..report import console
    from ..report.model_report import OPTIONAL_FILES, Report
    from ..report.result import Context
    from ..report.web_page import Run
    from .request import Request

    context = Context(outcome=given.pop("outcome"))
    request = Request(given, PAGE_FILES)
    more = request.numbers(cure)
    fits, result = request.comparison(scheduler, both_methods=True)
    made = Report.of(fits, result, context, more)
    run = Run(notes.issued(), command_line())
    contents = made.contents(Path(given["out"]).expanduser(), request.atlas, run)
    page = next(iter(contents))
    request.out.write_paths(contents, OPTIONAL_FILES, entry=page)
    show(console.as_text(made.result), result.to_dict() | made.facts | {"page": str(page)}, as_json)


@flags.command
@flags.source("[FILE]")
@flags.one_model
@flags.group(flags.model, flags.sampler, flags.reading, flags.every_unit, flags.as_json)
@flags.scheduler
@flags.out("A folder for steps.csv and the selected model's fit.nc.")
def select(as_json: bool, scheduler: str | None, **given: Any) -> None:
    """Choose covariates by stepwise selection.

    The steps are those of Malyshkina and Mannering's study.
    """
    from ..analysis.comparing.selection import select as select_terms
    from ..inference.batch import dask_executor
    from .request import Request

    request = Request(given)
    data = request.data()
    with dask_executor(scheduler) as executor:
        result = select_terms(data=data, executor=executor, **request.job(data).options())
    show(f"{result}\n\n{result.fit}", result.to_dict(), as_json)
    request.out.write({"steps.csv": result.steps, "fit.nc": result.fit})


def _with_names(scores: Any, units: Any) -> Any:
    """The scores begin with the model, and then the unit and the period."""
    named = units.added_to(scores.iloc[:, 1:], 2)
    return scores.iloc[:, :1].join(named)


@flags.command
@flags.source("[FILE]")
@flags.flag("--holdout", "K", "The last periods to score (1; with --as-of, all).", type=int)
@flags.flag("--horizon", "H", "Score each horizon up to this one (1).", type=int, default=1)
@click.option("--refit", is_flag=True, help="Fit again before each held-out period.")
@flags.sums
@flags.one_model
@flags.models
@flags.fitting
@flags.group(flags.scheduler, flags.label, flags.verbose)
@flags.out("A folder for backtest.csv, horizons.csv, scores.csv, pit.png and any totals.csv.")
def backtest(as_json: bool, verbose: bool, scheduler: str | None, **given: Any) -> None:
    """Check how well models would have forecast past periods."""
    from ..analysis.backtesting.backtest import backtest as score_models
    from ..inference.batch import dask_executor
    from ..report.model_plots import plot_pit
    from ..report.rendering import render
    from .request import Request

    plan = {name: given.pop(name) for name in ("holdout", "horizon", "refit", "total", "sum_by")}
    plan["sum_by"] = list(plan["sum_by"])
    request = Request(given)
    data, units = request.versions(), request.context.units
    with dask_executor(scheduler) as executor:
        result = score_models(data=data, executor=executor, **plan, **request.several())
    members = Mixture(result.members, result.weights) if verbose else ""
    show(f"{result}{members}", result.to_dict(), as_json)
    optional = {"weights.csv": result.weights, "totals.csv": result.totals}
    request.out.write(
        {
            "backtest.csv": result.table,
            "horizons.csv": result.horizons,
            "scores.csv": _with_names(result.scores, units),
            "pit.png": partial(render, plot_pit, result, simulated=not request.sources),
        }
        | {name: table for name, table in optional.items() if len(table)},
        optional=optional,
    )
