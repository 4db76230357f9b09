"""Fitting one model, or many."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import pandas as pd

from ..data import columns
from ..errors import InputError, check_choice
from ..models.binding import bind
from ..models.model import Model
from ..models.spec import OPTIONS, PAPER_MODELS, Spec, make_spec, refuse_unused, suited
from ..notes import Kind, Note, issue, merged
from ..process import filters_kept
from .batch import Outcomes, run_all
from .fit import Fit, notes_of, posterior_of
from .posterior import Posterior
from .settings import SETTINGS, Settings, take_settings

type Models = Sequence[str] | Mapping[str, Mapping[str, Any]]


class Job(NamedTuple):
    """A model and how to fit it."""

    spec: Spec
    settings: Settings

    def options(self) -> dict[str, Any]:
        """As `fit` takes them."""
        return self.spec.options() | asdict(self.settings)


def estimate_posterior(model: Model, settings: Settings, simulated: bool = False) -> Posterior:
    if settings.method == "mle":
        from .mle import maximise

        estimate = maximise(model)
    else:
        from .sampling import sample

        estimate = sample(model, settings)
    info = estimate.info | {"seed": int(settings.seed), "simulated": simulated}
    return Posterior(model, replace(estimate, info=info))


@filters_kept()
def fit_job(job: Job, data: pd.DataFrame) -> Fit:
    simulated = bool(data.attrs.get("simulated"))
    posterior = estimate_posterior(bind(job.spec, data), job.settings, simulated)
    return Fit(posterior.model, posterior.estimate)


def make_job(options: Mapping[str, Any]) -> Job:
    for name in options:
        check_choice("option", name, OPTIONS + SETTINGS)
    rest = dict(options)
    settings = take_settings(rest)
    return Job(make_spec(rest), settings)


def unused_parts(fit: Fit) -> list[Note]:
    """Said of a single fit only: in a comparison the models are meant to share one formula."""
    schema = posterior_of(fit).model.panel.schema
    if schema.formula.zero is None or "zero" in schema.designs:
        return []
    text = f"The formula's part after | is for zinb-gamma and zip-gamma; {fit.model} ignores it."
    return [Note(Kind.DATA, text)]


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
    sampler: str = "auto",
    **terms: str | None,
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
        For MCMC. `draws` and `tune` are for each chain, and `target_accept` asks for NUTS.
    sampler
        ``"auto"``, ``"nuts"`` or ``"independence"``. The independence sampler is several times
        faster on a large panel, and gives way to NUTS wherever its proposal is poor.
    dispersion
        Terms for log alpha, such as ``"speed + offset(-log(length))"``.
    p01, p10
        Terms for the logit of one transition, in place of those of `transitions`. If only one is
        given, the other is pooled.

    Raises
    ------
    InputError
        For data or options that cannot be used.
    """
    options = {name: value for name, value in locals().items() if name not in ("data", "terms")}
    if transitions == "unit":  # the default, which p01 and p10 replace
        del options["transitions"]
    result = fit_job(make_job(options | terms), columns.tidy_frame(data))
    result.warnings += map(str, unused_parts(result))
    issue(result.warnings)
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
    unclaimed, unused, jobs = set(common_priors), set(shared), {}
    for name, own in named.items():
        options = {"model": name, **own}
        taken = suited(shared, options)
        unused -= set(taken)
        spec, settings = make_job(taken | options)
        if common_priors:
            valid = bind(spec, data).priors.names
            priors = {key: value for key, value in common_priors.items() if key in valid}
            unclaimed -= set(priors)
            spec = replace(spec, priors=priors | dict(spec.priors))
        jobs[name] = Job(spec, settings)
    if unclaimed:
        raise InputError(f"None of the models has a prior called {min(unclaimed)!r}.")
    refuse_unused(unused)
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
    issue([*outcomes.notes, *notes_of_all(outcomes.results)])
    return outcomes.results


def notes_of_all(fits: Mapping[str, Fit]) -> list[Note]:
    return merged({name: notes_of(fit) for name, fit in fits.items()})
