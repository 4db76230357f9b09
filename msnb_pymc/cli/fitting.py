"""The commands that fit and compare models. Each imports its work when it runs."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from .. import files, notes
from ..errors import InputError
from ..files import MAP_FILES
from . import flags
from .output import Mixture, show


@flags.command
@flags.source("[FILE]")
@flags.one_model
@flags.fitting
@flags.shapes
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
    result = request.fit(reuse=False)
    drawn = request.map_of(result, result)
    show(result, result.to_dict(), as_json)
    tables = {"summary.csv": result.summary, "states.csv": result.states, "units.csv": result.units}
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
@flags.scheduler
@flags.shapes
@flags.flag(
    "--out",
    "PATH",
    "A folder (results) for the page, tables and figures, or a .html file.",
    default="results",
)
def report(as_json: bool, scheduler: str | None, **given: Any) -> None:
    """Fit and compare several models, and write an HTML report."""
    from ..report.page import OPTIONAL_FILES, study_files
    from ..report.templates import PAGE_FILES
    from .request import Request

    request = Request(given, PAGE_FILES)
    fits, result = request.comparison(scheduler, both_methods=True)
    contents = study_files(
        fits,
        replace(result, warnings=notes.issued()),
        Path(given["out"]).expanduser(),
        request.atlas,
    )
    page = next(iter(contents))
    request.out.write_paths(contents, OPTIONAL_FILES, entry=page)
    show("\n".join(result.verdict), result.to_dict() | {"page": str(page)}, as_json)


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


@flags.command
@flags.source("[FILE]")
@flags.flag("--holdout", "K", "The last periods to score (1; with --as-of, all).", type=int)
@flags.flag("--horizon", "H", "Score each horizon up to this one (1).", type=int, default=1)
@click.option("--refit", is_flag=True, help="Fit again before each held-out period.")
@flags.sums
@flags.one_model
@flags.models
@flags.fitting
@flags.scheduler
@flags.out("A folder for backtest.csv, horizons.csv, scores.csv, pit.png and any totals.csv.")
def backtest(as_json: bool, scheduler: str | None, **given: Any) -> None:
    """Check how well models would have forecast past periods."""
    from ..analysis.backtesting.backtest import backtest as score_models
    from ..inference.batch import dask_executor
    from ..report.figures import render
    from ..report.model_plots import plot_pit
    from .request import Request

    plan = {name: given.pop(name) for name in ("holdout", "horizon", "refit", "total", "sum_by")}
    plan["sum_by"] = list(plan["sum_by"])
    request = Request(given)
    data = request.versions()
    with dask_executor(scheduler) as executor:
        result = score_models(data=data, executor=executor, **plan, **request.several())
    show(f"{result}{Mixture(result.members, result.weights)}", result.to_dict(), as_json)
    optional = {"weights.csv": result.weights, "totals.csv": result.totals}
    request.out.write(
        {
            "backtest.csv": result.table,
            "horizons.csv": result.horizons,
            "scores.csv": result.scores,
            "pit.png": partial(render, plot_pit, result, simulated=not request.sources),
        }
        | {name: table for name, table in optional.items() if len(table)},
        optional=optional,
    )
