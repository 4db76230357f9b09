"""The commands that use one model, fitted now or saved. Each imports its work when it runs."""

from dataclasses import replace
from functools import partial
from typing import Any

import click

from ..errors import InputError
from ..files import MAP_FILES
from . import flags
from .output import TABLE_FILES, Mixture, say, show_table

_HUB_NAME = "msnb_pymc-forecast"
_OF_SOME_FORECASTS = (
    *("nowcast.csv", "weights.csv", "forecast_[0-9]*.png", "????-??-??-*-*.csv"),
    *MAP_FILES,
)
_ONE_FIT = flags.group(
    flags.source("[FILE | FIT.nc]"),
    flags.one_model,
    flags.fitting,
    flags.out("A .csv or .xlsx file, or a folder."),
)


def _titled(title: str, fit: Any) -> str:
    from ..inference.results.description import heading
    from ..inference.results.fit import posterior_of

    return f"{title} {heading(posterior_of(fit))}"


@flags.command
@flags.flag(
    "--horizon", "K", "Periods ahead (1, or as far as --future goes).", type=click.IntRange(1)
)
@flags.flag("--quantiles", "LIST|hub", "Give these levels, or FluSight's 23, in the hubs' layout.")
@flags.flag("--samples", "N", "Give N joint paths over units and horizons, likewise.", type=int)
@flags.sums
@flags.flag("--hub", "TARGET", 'Write a submission to a hub, such as for "wk inc flu hosp".')
@flags.flag("--hub-name", "TEAM-MODEL", f"Its name in a folder, after the date ({_HUB_NAME}).")
@flags.flag(
    "--hub-config", "FILE", "The hub's tasks.json. Nothing is written that breaks its rules."
)
@flags.flag(
    "--reference-date",
    "DATE",
    "The date of the hub's round. By default, the end of the first period after the data.",
)
@flags.future
@flags.shapes
@_ONE_FIT
def forecast(horizon: int | None, hub_name: str | None, as_json: bool, **given: Any) -> None:
    """Forecast the coming periods' counts, with 95% intervals."""
    from ..analysis.forecasting import forecast as forecasting
    from ..analysis.nowcasting.nowcast import nowcast
    from ..analysis.submitting.submission import Submission, check_name
    from .request import Request

    hub = Submission.read(given.pop("hub"), given["hub_config"], given.pop("reference_date"))
    output = forecasting.Output.read(given.pop("quantiles"), given.pop("samples"), hub)
    if hub_name is not None and hub is None:
        raise InputError("--hub-name names the file of --hub TARGET: give that too.")
    check_name(hub_name := hub_name or _HUB_NAME)
    total, sum_by = given.pop("total"), given.pop("sum_by")
    request = Request(given, TABLE_FILES)
    ensemble = request.ensemble(partial(output.check_size, horizon or 1))
    first = next(iter(ensemble.values()))
    future = request.future(first)
    sums = forecasting.Sums(
        total, [request.regions(name, first, future) for name in dict.fromkeys(sum_by)]
    )
    result = forecasting.make_forecast(ensemble, horizon, future, output, sums)
    table = forecasting.as_table(result, output)
    furthest, is_mixed = max(result.periods), len(ensemble) > 1
    mixture = Mixture(ensemble.options(furthest) if is_mixed else {}, ensemble.weights(furthest))
    title = "Forecast." if "value" in table else "Forecast, with 95% intervals for the count."
    title = f"{title} The ensemble of {', '.join(ensemble)}." if is_mixed else _titled(title, first)
    summary, drawn = partial(forecasting.as_table, result, forecasting.Output()), None
    if request.atlas is not None:
        rows = summary()
        drawn = request.map_of(rows[~rows.iloc[:, 0].isin(list(result.sums))], first)
    show_table("forecast", title, table, table.columns, as_json, mixture)
    if request.out.path is None:
        return
    from ..report.figures import fan_charts

    files: dict[str, Any] = {"forecast.csv": table}
    if hub:
        files = {f"{table['reference_date'][0]}-{hub_name}.csv": table, "forecast.csv": summary}
    if "newest" in ensemble.first.estimate.info:
        files["nowcast.csv"] = partial(nowcast, first)
    if is_mixed:
        files["weights.csv"] = mixture.weights
    request.out.write(
        files if request.out.is_file else files | fan_charts(result), drawn, _OF_SOME_FORECASTS
    )


@flags.command
@flags.flag(
    "--top", "K", "Give P(in the top K). By default 5% of the units.", type=click.IntRange(1)
)
@click.option(
    "--by", type=click.Choice(["expected", "excess"]), default="expected", help="Sort by this."
)
@flags.future
@flags.shapes
@_ONE_FIT
def screen(top: int | None, by: str, as_json: bool, **given: Any) -> None:
    """Rank sites by expected or excess crashes (network screening).

    Empirical Bayes estimates are given beside the model's.
    """
    from ..analysis.screening.ranking import screen as rank_units
    from ..report.export import EXCEL_ROWS
    from .request import Request

    request = Request(given, TABLE_FILES)
    fit = request.fit()
    table = rank_units(fit, top=top, by=by, future=request.future(fit))
    title = _titled(f"Next period, with P(in the top {table.attrs['top']}).", fit)
    shown = [table.columns[0], "total", *(name for name in table.columns[3:] if by in name)]
    shown += ["last_period"] * (table["last_period"].nunique(dropna=False) > 1)
    drawn = request.map_of(table, fit)
    show_table("screen", title, table, shown, as_json)
    workbook = {"screen.xlsx": table} if len(table) < EXCEL_ROWS else {}
    request.out.write({"screen.csv": table, **workbook}, drawn, ["screen.xlsx", *MAP_FILES])


@flags.command
@_ONE_FIT
def effects(as_json: bool, **given: Any) -> None:
    """Give covariates' rate ratios, marginal effects and elasticities."""
    from ..analysis.interpreting.effects import effects as find_effects
    from .request import Request

    request = Request(given, TABLE_FILES)
    fit = request.fit()
    table = find_effects(fit)
    title = _titled("Effects on the expected count, with 95% intervals.", fit)
    show_table("effects", title, table, table.columns, as_json)
    request.out.write({"effects.csv": table})


@flags.command
@flags.source("[FILE | FIT.nc]")
@flags.flag("--set", "NAME=VALUE", "A parameter's true value. May be repeated.", multiple=True)
@flags.flag(
    "--units", "N", "Without FILE: how many segments (335).", type=click.IntRange(20, 10**6)
)
@flags.flag("--periods", "N", "Without FILE: how many years (5).", type=click.IntRange(1, 10**4))
@flags.group(flags.one_model, flags.model, flags.reading)
@flags.out("A .csv or .xlsx file, or a folder. By default CSV goes to standard output.")
def simulate(units: int | None, periods: int | None, **given: Any) -> None:
    """Simulate counts from a model with known parameters.

    The covariates are FILE's, or simulated ones. The parameters are those of --set, over the
    estimates of FIT.nc or, without FILE, those of the paper's Table 1.
    """
    import numpy as np

    from ..inference.results.fit import posterior_of
    from ..models.simulating import example, synthetic
    from ..report.export import to_csv
    from .request import Request, pairs

    values: dict[str, Any] = pairs(given.pop("set"), "--set")
    request = Request(given, TABLE_FILES)
    if request.sources and (units or periods):
        raise InputError("--units and --periods size the simulated covariates, so give no FILE.")
    if request.saved:
        fit = request.fit()
        model = posterior_of(fit).model
        spec, schema, seed = model.spec, model.panel.schema, given["seed"]
        data, _ = model.panel.source()
        values = fit.summary()["estimate"].to_dict() | values
    elif request.sources:
        data = request.data()
        spec, settings, *_ = request.job(data)
        seed = settings.seed
    else:
        own_formula = "formula" in request.options
        request.options = {"formula": example.FORMULA, **example.KEYS} | request.options
        spec, settings, *_ = request.job(example.covariates(np.random.default_rng(0)))
        rng = np.random.default_rng(settings.seed)
        data, seed = example.covariates(rng, units or 335, periods or 5), int(rng.integers(2**32))
        if not own_formula:
            formula, paper = example.paper_model(spec.model)
            if "dispersion" in spec.terms:
                del paper["alpha"]
            spec, values = replace(spec, formula=formula), paper | values
    if request.saved:
        table = synthetic.draw_counts(spec, schema, data, values, seed)
    else:
        options = spec.options()
        table = synthetic.simulate(options.pop("formula"), data, values, seed=seed, **options)
    say(f"These counts are simulated from {spec.title}.")
    if request.out.path is None:
        click.echo(to_csv(table), nl=False)
    request.out.write({"simulated.csv": table})
