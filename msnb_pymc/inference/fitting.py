"""Fitting one model, or many."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import pandas as pd

from ..data import columns
from ..data.keys import is_one_series
from ..errors import InputError, check_choice, warn
from ..models.model import Model, bind
from ..models.priors import prior_names
from ..models.spec import MODELS, OPTIONS, PAPER_MODELS, SWITCHING_OPTIONS, Spec, make_spec
from ..process import filters_kept
from .batch import Outcomes, run_all
from .fit import Fit
from .settings import SETTINGS, Settings, take_settings

type Models = Sequence[str] | Mapping[str, Mapping[str, Any]]
type Job = tuple[Spec, Settings]


def fit_bound(model: Model, settings: Settings, simulated: bool = False) -> Fit:
    if settings.method == "mle":
        from .mle import maximise

        estimate = maximise(model)
    else:
        from .nuts import sample

        estimate = sample(model, settings)
    info = estimate.info | {"seed": int(settings.seed), "simulated": simulated}
    return Fit(model, replace(estimate, info=info))


@filters_kept()
def fit_job(job: Job, data: pd.DataFrame) -> Fit:
    return fit_bound(bind(job[0], data), job[1], bool(data.attrs.get("simulated")))


def make_job(options: Mapping[str, Any]) -> Job:
    for name in options:
        check_choice("option", name, OPTIONS + SETTINGS)
    rest = dict(options)
    settings = take_settings(rest)
    return make_spec(rest), settings


def unused_parts(fit: Fit) -> list[str]:
    """Said of a single fit only: in a comparison the models are meant to share one formula."""
    model = fit._model
    if model.panel.schema.formula.zero is not None and model.spec.kind.zero_state != "gamma":
        return [
            f"The formula's part after | is for zinb-gamma and zip-gamma; {fit.model} ignores it."
        ]
    return []


def fit(
    formula: str,
    data: pd.DataFrame,
    *,
    model: str = "msnb",
    unit: str | None = None,
    period: str | None = None,
    where: str | None = None,
    transitions: str = "unit",
    initial: str | None = None,
    random_intercept: bool = False,
    integrate: bool | None = None,
    period_format: str | None = None,
    priors: Mapping[str, Any] | None = None,
    method: str = "mcmc",
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    target_accept: float | None = None,
) -> Fit:
    """Fit a count model to a pandas, Polars or Arrow table with a row for each unit and period.

    Parameters
    ----------
    formula
        Such as ``"crashes ~ log(aadt) + lanes + offset(log(length))"``. Terms after a ``|`` are
        the zero part of ``zinb-gamma``.
    model
        ``nb``, ``zinb-tau``, ``zinb-gamma``, ``msnb``, or their Poisson forms ``poisson``,
        ``zip-tau``, ``zip-gamma``, ``msp``.
    unit, period
        The columns that name them. Optional unless the model has a chain. One series needs no
        `unit`, and `period` may name two columns, as ``"year,week"``.
    where
        A condition on rows, such as ``"aadt > 0"``.
    transitions
        ``"unit"`` (the paper's), ``"pooled"``, or terms for a logistic regression of p01 and p10.
    initial
        The first state: ``"even"`` (the default for per-unit transitions) or ``"stationary"``.
    random_intercept
        Add a normal unit effect to the log-rate.
    integrate
        Integrate per-unit p01 and p10 out, or sample them. By default, whichever is faster.
    period_format
        ``"isoweek"``, ``"mmwr"``, ``"month"``, ``"dmy"``, ``"mdy"``, ``"integer"`` or a
        ``strptime`` pattern, for an ambiguous period.
    priors
        Overrides by name, such as ``{"p01": "Beta(4, 1)"}``. See docs/models.md.
    method
        ``"mcmc"`` or ``"mle"``.
    draws, tune, chains, seed, target_accept
        For NUTS. `draws` and `tune` are for each chain.

    Raises
    ------
    InputError
        For data or options that cannot be used.
    """
    options = {name: value for name, value in locals().items() if name != "data"}
    result = fit_job(make_job(options), columns.tidy_frame(data))
    result.warnings += unused_parts(result)
    warn(result.warnings)
    return result


def make_jobs(models: Models, shared: Mapping[str, Any], data: pd.DataFrame) -> dict[str, Job]:
    """Each model with the `shared` options that apply to it, under its own."""
    if isinstance(models, str):
        models = models.split(",")
    named = models if isinstance(models, Mapping) else {name.strip(): {} for name in models}
    if not named:
        raise InputError(f"Name at least one model, such as {', '.join(PAPER_MODELS)}.")
    shared = {name: value for name, value in shared.items() if value is not None}
    shared.setdefault("seed", Settings().seed)
    common_priors = shared.pop("priors", {})
    unclaimed, jobs = set(common_priors), {}
    for name, own in named.items():
        options = {"model": name, **own}
        kind = MODELS.get(str(options["model"]).lower().split("+")[0])
        skip = () if kind is None or kind.zero_state == "markov" else SWITCHING_OPTIONS
        spec, settings = make_job({k: v for k, v in shared.items() if k not in skip} | options)
        if spec.unit is None and spec.period and is_one_series(data, spec.period, spec.where):
            spec = replace(spec, unit=columns.SERIES)
        if common_priors:
            parameters = bind(spec, data).parameters
            valid = prior_names(parameters.names, parameters.groups, spec.per_unit)
            taken = {key: value for key, value in common_priors.items() if key in valid}
            unclaimed -= set(taken)
            spec = replace(spec, priors=taken | dict(spec.priors))
        jobs[name] = spec, settings
    if unclaimed:
        raise InputError(f"None of the models has a prior called {min(unclaimed)!r}.")
    if not any(spec.switches for spec, _ in jobs.values()) and set(shared) & set(SWITCHING_OPTIONS):
        raise InputError("transitions, initial and integrate apply to msnb and msp only.")
    return jobs


def fit_jobs(
    jobs: Mapping[str, Job], data: pd.DataFrame, executor: Executor | None
) -> Outcomes[Fit]:
    return run_all(fit_job, {name: (job, data) for name, job in jobs.items()}, executor, "Fits")


def fit_many(
    formula: str,
    data: pd.DataFrame,
    *,
    models: Models = PAPER_MODELS,
    executor: Executor | None = None,
    **options: Any,
) -> dict[str, Fit]:
    """Fit several models to the same data, ready for `compare`.

    Parameters
    ----------
    models
        Names, which may end in ``+pooled``, ``+unit`` or ``+ri`` (random intercept); or a mapping
        from a label to the options of `fit` that set that model apart.
    executor
        Any ``concurrent.futures`` executor. The numbers do not depend on it.
    **options
        As for `fit`. Each goes to the models that it applies to.

    Returns
    -------
    The fits by name. One that fails is left out with a warning, unless all do.
    """
    data = columns.tidy_frame(data)
    outcomes = fit_jobs(make_jobs(models, {"formula": formula, **options}, data), data, executor)
    warn([*outcomes.warnings, *merged_warnings(outcomes.results)])
    return outcomes.results


def merged_warnings(fits: Mapping[str, Fit]) -> list[str]:
    return merged_notes({name: one.warnings for name, one in fits.items()})


def merged_notes(notes: Mapping[str, list[str]]) -> list[str]:
    """Each note once, with the names of the models it concerns unless it concerns them all."""
    owners: dict[str, list[str]] = {}
    for name, texts in notes.items():
        for text in dict.fromkeys(texts):
            owners.setdefault(text, []).append(name)
    return [
        text if len(names) == len(notes) else f"{', '.join(names)}: {text}"
        for text, names in owners.items()
    ]
