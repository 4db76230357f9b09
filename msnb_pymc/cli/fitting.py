"""The commands that fit and compare models. Each imports its work when it runs."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from .. import files, notes
from ..errors import InputError
from . import flags
from .output import Destination, member_lines, say, show


@click.command()
@flags.source("[FILE]")
@flags.one_model
@flags.fitting
@flags.out("A folder for fit.nc, summary.csv, states.csv and units.csv.")
@flags.flag(
    "--paths",
    "N",
    "Also write paths.csv: the Viterbi path and N sampled ones.",
    type=click.IntRange(0, 1000),
)
def fit(
    source: str | None, as_json: bool, out: str | None, paths: int | None, **given: Any
) -> None:
    """Fit one model."""
    if paths is not None and out is None:
        raise InputError("--paths writes a file, so it needs --out.")
    from ..analysis.interpreting.paths import paths as find_paths
    from ..inference.results.fit import as_bytes
    from ..report.export import to_csv
    from .request import Request

    request = Request(source, given)
    destination = Destination(out, inputs=[source, request.reading.units])
    result = request.fit(reuse=False)
    show(result, result.to_dict(), result.warnings, as_json)
    tables = {"summary": result.summary, "states": result.states, "units": result.units}
    if paths is not None:
        tables["paths"] = partial(find_paths, result, paths)
    makers = {
        f"{name}.csv": partial(lambda make: to_csv(make()), make) for name, make in tables.items()
    }
    destination.write({"fit.nc": partial(as_bytes, result), **makers})


@click.command()
@flags.source("[FILE | FIT.nc ...]", many=True)
@flags.models
@flags.fitting
@flags.scheduler
@flags.out("A folder for comparison.csv and each model's fit.")
def compare(
    source: tuple[str, ...], as_json: bool, out: str | None, scheduler: str | None, **given: Any
) -> None:
    """Say which of several models the data support."""
    destination = Destination(out)
    from ..analysis.comparing.comparison import compare as compare_fits
    from ..inference.batch import dask_executor
    from ..inference.results.fit import as_bytes
    from ..report.export import to_csv
    from .request import Request

    request = Request(source, given)
    with dask_executor(scheduler) as executor:
        fits = request.fits(executor)
        result = compare_fits(fits, executor=executor)
    show(result, result.to_dict(), result.warnings, as_json)
    saved = (
        {}
        if request.saved
        else {f"{files.safe_name(name)}.nc": partial(as_bytes, one) for name, one in fits.items()}
    )
    destination.write({"comparison.csv": partial(to_csv, result.table), **saved})


@click.command()
@flags.source("[FILE | FIT.nc ...]", many=True)
@flags.models
@flags.fitting
@flags.scheduler
@flags.flag(
    "--out",
    "PATH",
    "A folder (results) for the page, tables and figures, or a .html file.",
    default="results",
)
def report(
    source: tuple[str, ...], as_json: bool, out: str, scheduler: str | None, **given: Any
) -> None:
    """Run the paper's whole study and write it as one HTML page."""
    destination = Destination(out, (".html", ".htm"))
    from ..analysis.comparing.comparison import compare as compare_fits
    from ..inference.batch import dask_executor
    from ..report.page import study_files
    from .request import Request

    request = Request(source, given)
    with dask_executor(scheduler) as executor:
        fits = request.fits(executor, both_methods=True)
        result = compare_fits(fits, executor=executor)
    result = replace(result, warnings=notes.issued())
    files.write_all(study_files(fits, result, Path(out)))
    page = Path(out) if destination.is_file else Path(out) / "report.html"
    show(
        "\n".join(result.verdict), result.to_dict() | {"page": str(page)}, result.warnings, as_json
    )
    say(f"Wrote {page}.")


@click.command()
@flags.source("[FILE]")
@flags.one_model
@flags.group(flags.model, flags.sampler, flags.reading, flags.every_unit, flags.as_json)
@flags.scheduler
@flags.out("A folder for steps.csv and the selected model's fit.nc.")
def select(
    source: str | None, as_json: bool, out: str | None, scheduler: str | None, **given: Any
) -> None:
    """Choose variables as the paper does."""
    destination = Destination(out)
    from ..analysis.comparing.selection import select as select_terms
    from ..inference.batch import dask_executor
    from ..inference.results.fit import as_bytes
    from ..report.export import to_csv
    from .request import Request

    request = Request(source, given)
    data = request.data()
    with dask_executor(scheduler) as executor:
        result = select_terms(data=data, executor=executor, **request.job(data).options())
    show(f"{result}\n\n{result.fit}", result.to_dict(), result.fit.warnings, as_json)
    destination.write(
        {"steps.csv": partial(to_csv, result.steps), "fit.nc": partial(as_bytes, result.fit)}
    )


@click.command()
@flags.source("[FILE]")
@flags.flag("--holdout", "K", "How many last periods to hold out (1).", type=int, default=1)
@flags.flag("--horizon", "H", "Score each horizon up to this one (1).", type=int, default=1)
@click.option("--refit", is_flag=True, help="Fit again before each held-out period.")
@flags.one_model
@flags.models
@flags.fitting
@flags.scheduler
@flags.out("A folder for backtest.csv, horizons.csv, scores.csv and pit.png.")
def backtest(
    source: str | None,
    holdout: int,
    horizon: int,
    refit: bool,
    as_json: bool,
    out: str | None,
    scheduler: str | None,
    **given: Any,
) -> None:
    """Score models on held-out periods."""
    destination = Destination(out)
    from ..analysis.forecasting.backtest import backtest as score_models
    from ..inference.batch import dask_executor
    from ..report import export, figures, model_plots
    from .request import Request

    request = Request(source, given)
    data = request.data()
    with dask_executor(scheduler) as executor:
        result = score_models(
            data=data,
            holdout=holdout,
            horizon=horizon,
            refit=refit,
            executor=executor,
            **request.several(),
        )
    show(f"{result}{member_lines(result.members)}", result.to_dict(), result.warnings, as_json)
    pit = partial(model_plots.plot_pit, result)
    destination.write(
        {
            "backtest.csv": partial(export.to_csv, result.table),
            "horizons.csv": partial(export.to_csv, result.horizons),
            "scores.csv": partial(export.to_csv, result.scores),
            "pit.png": partial(figures.render, pit, (6.4, 3.8), simulated=not request.sources),
        }
    )
