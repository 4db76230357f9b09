"""The commands that use one model, fitted now or saved. Each imports its work when it runs."""

from dataclasses import replace
from functools import partial
from typing import Any

import click

from .. import notes
from ..errors import InputError
from ..files import MAP_FILES
from . import flags
from .output import RESULT_FILES, TABLE_FILES, Mixture, say

_HUB_NAME = "msnb_pymc-forecast"
_OF_SOME_FORECASTS = (
    *("nowcast.csv", "weights.csv", "forecast_[0-9]*.png", "????-??-??-*-*.csv"),
    *MAP_FILES,
)
_ONE_FIT = flags.group(flags.source("[FILE | FIT.nc]"), flags.one_model, flags.fitting)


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
@flags.group(flags.naming, flags.population, flags.verbose, flags.result_out("forecast.html"))
def forecast(
    horizon: int | None, hub_name: str | None, verbose: bool, as_json: bool, **given: Any
) -> None:
    """Forecast the coming periods' counts, with 95% intervals."""
    from ..analysis.forecasting import forecast as forecasting
    from ..analysis.nowcasting.nowcast import nowcast
    from ..analysis.submitting.submission import Submission, check_name
    from ..report.kinds.forecast import describe
    from .handing_on import hand_on, records
    from .request import Request

    hub = Submission.read(given.pop("hub"), given["hub_config"], given.pop("reference_date"))
    output = forecasting.Output.read(given.pop("quantiles"), given.pop("samples"), hub)
    if hub_name is not None and hub is None:
        raise InputError("--hub-name names the file of --hub TARGET: give that too.")
    check_name(hub_name := hub_name or _HUB_NAME)
    total, sum_by = given.pop("total"), given.pop("sum_by")
    request = Request(given, RESULT_FILES)
    context = request.context
    ensemble = request.ensemble(partial(output.check_size, horizon or 1))
    first = next(iter(ensemble.values()))
    future = request.future(first)
    sums = forecasting.Sums(
        total, [request.regions(name, first, future) for name in dict.fromkeys(sum_by)]
    )
    result = forecasting.forecast_with_total(ensemble, horizon, future, output, sums)
    described = describe(forecasting.Issued(result, forecasting.as_table(result, output)), context)
    table, furthest, is_mixed = described.sheets[0].rows, max(result.periods), len(ensemble) > 1
    mixture = Mixture(ensemble.options(furthest) if is_mixed else {}, ensemble.weights(furthest))
    files: dict[str, Any] = {"forecast.csv": table}
    if hub:
        plain = context.units.added_to(forecasting.as_table(result, forecasting.Output()), 2)
        files = {f"{table['reference_date'][0]}-{hub_name}.csv": table, "forecast.csv": plain}
    if "newest" in ensemble.first.estimate.info:
        files["nowcast.csv"] = lambda: context.units.added_to(nowcast(first), 2)
    if is_mixed:
        files["weights.csv"] = mixture.weights
    facts = records(forecast=table) | mixture.facts() if as_json else None
    hand_on(described, request, facts, files, _OF_SOME_FORECASTS, str(mixture) if verbose else "")


@flags.command
@flags.flag(
    "--future",
    "FILE",
    "The rows to predict, with the columns that the formula reads.",
    required=True,
)
@flags.source("[FILE | FIT.nc]")
@flags.flag("--model", "NAME", "nb (the default), or any other model of fit.")
@flags.group(flags.fitting, flags.calibrate, flags.outcome, flags.result_out("predictions.html"))
def predict(as_json: bool, **given: Any) -> None:
    """Give the expected crashes or cases for rows that you describe.

    The rows of --future may be a site's design alternatives. Each gets the count expected at a
    typical site with those features, with a 95% interval. No site's own record is used.
    """
    from ..analysis.interpreting.expected import predict_rows
    from ..inference.results.fit import posterior_of
    from ..report.kinds.predictions import describe
    from .handing_on import hand_on, records
    from .request import Request

    request = Request(given, RESULT_FILES)
    rows, context = request.future_rows(None, None), request.context
    predictions = predict_rows(posterior_of(request.fit(default="nb")), rows)
    notes.issue(predictions.notes)
    table = predictions.beside_rows()
    facts = records(predict=table) if as_json else None
    hand_on(describe(predictions, context), request, facts, {"predictions.csv": table})


def _steps(given: tuple[str, ...]) -> dict[str, float]:
    from .request import pairs

    sizes = pairs(given, "--step")
    try:
        return {name: float(size) for name, size in sizes.items()}
    except ValueError:
        raise InputError('--step takes a column and a number, as in "rain=50".') from None


@flags.command
@flags.flag(
    "--step",
    "COLUMN=SIZE",
    'The change to give a rate ratio for, such as "rain=50". May be repeated.',
    multiple=True,
)
@_ONE_FIT
@flags.group(flags.outcome, flags.result_out("effects.html"))
def effects(step: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Give covariates' rate ratios, marginal effects and elasticities."""
    from ..analysis.interpreting import effects as interpreting
    from ..inference.results.fit import posterior_of
    from ..report.kinds.effects import describe
    from .handing_on import hand_on, records
    from .request import Request

    request, steps = Request(given, RESULT_FILES), _steps(step)
    fit = request.fit()
    table = interpreting.effects(fit, step=steps)
    described = describe(interpreting.Effects(posterior_of(fit), table), request.context)
    hand_on(described, request, records(effects=table) if as_json else None, {"effects.csv": table})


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
