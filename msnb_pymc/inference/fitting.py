"""Fitting one model, or many."""

import gc
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import pandas as pd

from .. import display
from ..errors import InputError, check_options, listing
from ..frames import columns
from ..models.auto import members
from ..models.auto.ingredients import find_ingredients
from ..models.binding import bind, rebind
from ..models.model import Model
from ..models.spec import (
    AUTO,
    OPTIONS,
    PAPER_MODELS,
    Spec,
    make_spec,
    refuse_unused,
    suited,
    with_neighbours_read,
)
from ..notes import Kind, Note, issue, merged, of_kind
from ..process import filters_kept
from ..versions.latest import Latest, latest
from . import budget, calibrating, nodes
from .batch import Outcomes, run_all
from .estimate import Estimate
from .results.fit import Fit, notes_of, posterior_of
from .results.posterior import Posterior
from .results.summary import of_estimation
from .settings import SETTINGS, Settings, take_settings

_WORTH_COLLECTING = 300_000  # cells

type Models = Sequence[str] | Mapping[str, Mapping[str, Any]]


class Job(NamedTuple):
    """A model and how to fit it."""

    spec: Spec
    settings: Settings
    record: dict[str, Any] = {}  # noqa: RUF012  what a forecast must know, for `Estimate.info`
    too_old: pd.Index | None = None  # the labels of rows that a member of auto passes over

    @property
    def is_member(self) -> bool:
        """Say whether it is one of auto's."""
        return "member" in self.record

    def on(self, known: Latest) -> "tuple[Job, pd.DataFrame]":
        """Return the job with the rows that it is to fit.

        A member of auto serves only forecasts, so its counts are corrected.
        """
        job = self._replace(record=self.record | known.record())
        return job, known.corrected() if self.is_member else known.rows

    def calibrated(self, data: pd.DataFrame) -> "Job":
        """Scale its published SPF to these counts, and record the factor."""
        spec, calibration = calibrating.calibrated(self.spec, data)
        return self._replace(
            spec=spec, record=self.record | {calibrating.KEY: calibration._asdict()}
        )

    def bind(self, data: pd.DataFrame) -> Model:
        return bind(self.spec, data if self.too_old is None else data.drop(self.too_old))

    def estimate(self, model: Model, simulated: bool = False) -> Posterior:
        if model.panel.counts.size > _WORTH_COLLECTING:
            gc.collect()  # formulaic leaves copies of the columns in reference cycles of its own
        posterior = estimate_posterior(model, self.settings, simulated)
        posterior.estimate.info.update(self.record)
        return _as_member(posterior) if self.is_member else posterior

    def options(self) -> dict[str, Any]:
        """As `fit` takes them."""
        return self.spec.options() | asdict(self.settings)


def _as_member(posterior: Posterior) -> Posterior:
    """Nobody reads a member's coefficients, and its misfit is for the mixture to make up.

    One that is far from its mode would spoil the mixture, so it fails.
    """
    model, estimate = posterior.model, posterior.estimate
    if not estimate.info.get("converged", True):
        raise InputError("The search for its estimates did not converge.")
    notes = of_estimation(model, estimate, posterior.summary)
    notes = [note for note in notes if note.kind is not Kind.UNINFORMED]
    notes += of_kind(Kind.ASSUMPTION, estimate.info["member"].get("unused", []))
    unpacked = model.on(model.panel)  # the kernels' copy is large, and a forecast needs none
    return Posterior(unpacked, estimate, notes)


def _estimate(model: Model, settings: Settings) -> Estimate:
    if not model.parameters.size:
        from .points.given import as_given

        return as_given(model)
    if settings.method == "mle":
        from .points.mle import maximise

        return maximise(model)
    if settings.method == "map":
        from .points.peak import find_peak

        return find_peak(model)
    from .samplers.choosing import sample

    return sample(model, settings)


def estimate_posterior(model: Model, settings: Settings, simulated: bool = False) -> Posterior:
    estimate = _estimate(model, settings)
    more: dict[str, Any] = {"seed": int(settings.seed), "simulated": simulated}
    if model.spec.wander:
        verdict = nodes.judge(model, estimate)
        if verdict.model.node_rule > model.node_rule:
            return estimate_posterior(verdict.model, settings, simulated)
        more["node_error"] = verdict.error
    return Posterior(model, replace(estimate, info=estimate.info | more))


@filters_kept()
def fit_job(job: Job, data: pd.DataFrame) -> Fit:
    simulated = bool(data.attrs.get("simulated"))
    posterior = job.estimate(job.bind(data), simulated)
    return Fit(posterior.model, posterior.estimate, posterior.notes)


def make_job(options: Mapping[str, Any]) -> Job:
    check_options(options, OPTIONS + SETTINGS)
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
    spread: str | Sequence[str] = (),
    neighbours: Any = None,
    wander: bool = False,
    as_of: str | None = None,
    shape_id: str | None = None,
    calibrate: bool = False,
    **terms: str | None,
) -> Fit:
    """Fit a count model to a table with a row for each unit and period.

    Parameters
    ----------
    formula : str
        Such as ``"crashes ~ log(aadt) + lanes + offset(log(length))"``. Terms after a ``|`` are the
        zero part of ``zinb-gamma``. Any part may have random effects, such as ``(1|county)``, ``(1
        + x||county)`` and ``spatial()``.
    data : DataFrame
        A pandas, Polars or Arrow table.
    model : str, default "msnb"
        One of ``nb``, ``zinb-tau``, ``zinb-gamma`` and ``msnb``, or their Poisson forms
        ``poisson``, ``zip-tau``, ``zip-gamma`` and ``msp``. The name may end in ``+ri`` for a
        random intercept, ``+wander``, or ``+pooled`` for pooled transitions.
    unit : str, optional
        The column that names the units, or several, as ``"state,county"``. One series needs none,
        and neither does a model that takes its rows as independent, such as ``nb``.
    period : str, optional
        The column of periods, or several, as ``"year,week"``. A switching model needs it.
    where : str, optional
        A condition that chooses the rows, such as ``"aadt > 0"``.
    transitions : str, default "unit"
        ``"unit"`` gives each unit its own p01 and p10, as the paper does. ``"pooled"`` gives all
        units the same. Any other text is the terms of a logistic regression for both.
    initial : {"even", "stationary"}, optional
        The distribution of the first state. It is even by default for per-unit transitions, and
        otherwise stationary.
    random_intercept : bool, default False
        Whether to add a normal effect of each unit to the log mean.
    integrate : bool, optional
        Whether to integrate per-unit p01 and p10 out, or to sample them. By default the faster is
        done.
    period_format : str, optional
        How ambiguous periods are written: ``"isoweek"``, ``"mmwr"``, ``"month"``, ``"dmy"``,
        ``"mdy"``, ``"integer"`` or a ``strptime`` pattern.
    priors : dict, optional
        Priors by the names of parameters, such as ``{"p01": "Beta(4, 1)"}``. The manual's page on
        the models lists the defaults.
    method : {"mcmc", "mle", "map"}, default "mcmc"
        MCMC, maximum likelihood, or the posterior mode.
    draws : int, default 1000
        The draws of each chain.
    tune : int, optional
        The warm-up draws of each chain. By default their number suits the model.
    chains : int, default 4
        The number of chains.
    seed : int, optional
        Makes the fit, and every analysis of it, repeatable.
    target_accept : float, optional
        The target of NUTS. Raise it towards 1 against divergences.
    sampler : {"auto", "nuts", "independence"}, default "auto"
        The independence sampler is several times faster on a large panel. It gives way to NUTS
        where its proposals are poor.
    spread : str or list of str, optional
        Epidemic components, each as ``"SOURCE ~ terms"``, such as ``"neighbour_sum(lag(cases))"``.
        The source times the exponential of any terms is added to the mean.
    neighbours : path, DataFrame or graph, optional
        The neighbours for ``neighbour_sum``, ``neighbour_mean`` and ``spatial``. Give pairs of ids,
        a labelled square matrix, a GAL or INLA file, a libpysal graph, or shapes.
    wander : bool, default False
        Whether each unit's random intercept drifts over time, as a stationary AR(1). It implies
        ``random_intercept``.
    as_of : str, optional
        The column of release dates, if the table holds several versions of each count. The fit uses
        the latest, and its forecasts correct the newest counts.
    shape_id : str, optional
        The shapes' column of ids. By default it is the one that matches the units.
    calibrate : bool, default False
        Whether to scale a published safety performance function by observed over predicted crashes.
        The formula must be all offset, and the default
        model is then ``nb``.
    **terms : str
        ``dispersion`` gives terms for the log of alpha, such as ``"offset(-log(length))"``. ``p01``
        and ``p10`` give terms for the logit of one transition; if only one is given, the other is
        pooled.

    Returns
    -------
    Fit
        The fitted model. Its `warnings` are also issued.

    Raises
    ------
    InputError
        If the data or the options cannot be used.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb", method="mle")
    >>> list(fit.summary().index)
    ['Intercept', 'log(aadt)', 'alpha']
    """
    options = {name: value for name, value in locals().items() if name not in ("data", "terms")}
    if transitions == "unit":  # the default, which p01 and p10 replace
        del options["transitions"]
    known = latest(columns.tidy_frame(data), options.pop("as_of"), options)
    del options["calibrate"]
    names = list(known.rows.columns)
    if model == "msnb" and (calibrate or calibrating.has_no_coefficients(formula, names)):
        options["model"] = "nb"  # a published SPF has no zero state
    job, rows = make_job(options | terms).on(known)
    result = fit_job(job.calibrated(rows) if calibrate else job, rows)
    result.warnings += map(str, known.notes)
    result.warnings += map(str, unused_parts(result))
    issue(result.warnings)
    return result


def _between(model: Model, first: int, stop: int) -> Model:
    """Return the model as it would be if the panel had only these of its periods."""
    panel, (rows, known) = model.panel, model.panel.source()
    if (first, stop) == (0, panel.counts.shape[1]):
        return model
    return rebind(model.spec, rows[(panel.row_period >= first) & (panel.row_period < stop)], known)


def _members(options: Mapping[str, Any], data: pd.DataFrame, held_out: int) -> dict[str, Job]:
    if chosen := [name for name in members.CHOSEN if options.get(name)]:
        raise InputError(f"auto chooses {listing(chosen)} itself. Copy a member to change them.")
    model = make_job({**options, "model": "nb"}).bind(data)
    panel, periods = model.panel, model.panel.counts.shape[1] - held_out
    if panel.schema.unit is None or panel.schema.period is None or periods < 2:
        raise InputError("auto needs --unit, --period and at least two periods to fit on.")
    first = max(0, periods - budget.periods_for_auto(panel))
    too_old = panel.frame.index[panel.row_period < first] if first else None
    given, jobs = find_ingredients(_between(model, first, periods)), {}
    if first:
        given.unused.append(
            f"To save time and memory on a panel this large, auto is fitted to the last "
            f"{periods - first} periods, from {panel.periods[first]} on."
        )
    for label, (chosen_options, later) in members.recipes(model, given).items():
        own = {
            name: value
            for name, value in chosen_options.items()
            if name not in SETTINGS or name not in options
        }
        # A direct member's offset is its level. An effect on top would learn from later counts.
        no_effect = {} if later is None else {"random_intercept": False, "wander": False}
        job = make_job({**options, **own, **no_effect})
        member = {
            "options": own,
            "later": later,
            "settings": display.json_ready(asdict(job.settings)),
            "unused": given.unused,
        }
        jobs[f"{AUTO}-{label}"] = job._replace(record={"member": member}, too_old=too_old)
    return jobs


def make_jobs(
    models: Models, shared: Mapping[str, Any], data: pd.DataFrame, held_out: int = 0
) -> dict[str, Job]:
    """Each model with the `shared` options that apply to it, under its own.

    auto gives way to its members, which are chosen without the last `held_out` periods.
    """
    if isinstance(models, str):
        models = models.split(",")
    named = models if isinstance(models, Mapping) else {name.strip(): {} for name in models}
    if not named:
        raise InputError(f"Name at least one model, such as {', '.join(PAPER_MODELS)}.")
    shared = with_neighbours_read({k: value for k, value in shared.items() if value is not None})
    shared.setdefault("seed", Settings().seed)
    common_priors = shared.pop("priors", {})
    unclaimed, unused = set(common_priors), set(shared)
    jobs: dict[str, Job] = {}
    for name, own in named.items():
        options = {"model": name, **own}
        if is_auto := str(options["model"]).lower() == AUTO:
            taken = {k: v for k, v in shared.items() if len(named) == 1 or k not in members.CHOSEN}
        else:
            taken = suited(shared, options)
        unused -= set(taken)
        jobs |= (
            _members(taken | options, data, held_out)
            if is_auto
            else {name: make_job(taken | options)}
        )
    for name, job in jobs.items() if common_priors else ():
        # A lone model takes them all, and checks their names when it is bound.
        valid = job.bind(data).priors.names if len(jobs) > 1 else common_priors
        priors = {key: value for key, value in common_priors.items() if key in valid}
        unclaimed -= set(priors)
        own = job.spec.priors
        priors = {**own, **priors} if job.is_member else {**priors, **own}
        jobs[name] = job._replace(spec=replace(job.spec, priors=priors))
    if unclaimed:
        raise InputError(f"None of the models has a prior called {min(unclaimed)!r}.")
    refuse_unused(unused)
    return jobs


def fit_jobs(jobs: Mapping[str, Job], known: Latest, executor: Executor | None) -> Outcomes[Fit]:
    return run_all(fit_job, {name: job.on(known) for name, job in jobs.items()}, executor, "Fits")


def notes_of_all(fits: Mapping[str, Fit]) -> list[Note]:
    return merged({name: notes_of(fit) for name, fit in fits.items()})
