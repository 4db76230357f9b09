"""Comparing models by how well they forecast periods that were held out."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from ... import display
from ...errors import InputError, check_whole, plural
from ...frames import columns
from ...inference.batch import run_all
from ...inference.fitting import Job, Models, make_jobs
from ...models.binding import bind, rebind
from ...models.spec import AUTO, PAPER_MODELS
from ...notes import Kind, Note, issue, merged
from ...panel.building import arrange
from ..comparing.verdict import variants_hint
from . import backtest_tables
from .held_out import Forecaster
from .scoring import score

_UNSHOWN = ["rps_se", "coverage_50"]


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """The result of `backtest`.

    Attributes
    ----------
    table : DataFrame
        For each model: ``log_score`` (summed; higher is better), ``rps`` (the mean ranked
        probability score; lower is better), the ``coverage`` of 95% intervals, ``wis`` (the mean
        weighted interval score), and ``log_score_diff`` from the first model, with standard errors
        that allow for what a unit's counts share, and for what a period's do. All are one step
        ahead.
    scores : DataFrame
        The forecast and scores of each held-out count under each model, at each horizon.
    horizons : DataFrame
        The columns of `table` for each model and horizon.
    members : dict
        For ``auto``, the options of `fit` that make each of its models.
    """

    best: str
    verdict: list[str]
    table: pd.DataFrame
    scores: pd.DataFrame
    warnings: list[str]
    horizons: pd.DataFrame = field(default_factory=pd.DataFrame)
    members: dict[str, dict[str, Any]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """What ``backtest --json`` prints. The top-level scores are auto's, else the best's."""
        models = display.json_ready(self.table.to_dict("index"))
        lead = AUTO if self.members else self.best
        top = {name: models[lead][name] for name in ("rows", "log_score", "rps", "coverage", "wis")}
        return top | {
            "best": self.best,
            "verdict": self.verdict,
            "models": models,
            "horizons": display.json_ready(self.horizons.to_dict("records")),
            "members": self.members,
            "warnings": self.warnings,
        }

    def _shown(self) -> tuple[str, pd.DataFrame]:
        if len(self.horizons) > len(self.table):
            return "Backtest by horizon", self.horizons.set_index("model").drop(columns=_UNSHOWN)
        return "One-step-ahead backtest", self.table.drop(columns=_UNSHOWN, errors="ignore")

    def __repr__(self) -> str:
        return display.for_console(*self._shown(), self.verdict)

    def _repr_html_(self) -> str:
        return display.as_html(*self._shown(), self.verdict + self.warnings)


class _Plan(NamedTuple):
    data: pd.DataFrame
    holdout: int
    horizon: int
    step: int | None  # the one held-out period before which to fit, and from which to forecast


class _Trained(NamedTuple):
    forecaster: Forecaster
    notes: list[Note]


class _Scored(NamedTuple):
    tables: dict[str, pd.DataFrame]
    notes: dict[str, list[Note]]  # by model
    failures: list[Note]
    key_names: tuple[str, str]  # of the unit and the period


def _train(job: Job, plan: _Plan) -> _Trained:
    model = bind(job.spec, plan.data)
    spec, whole = model.spec, model.panel
    periods = whole.counts.shape[1]
    modelled = periods - int(whole.observed.any(axis=0).argmax())
    if plan.holdout >= modelled or whole.schema.unit is None or whole.schema.period is None:
        raise InputError(
            f"A backtest needs --unit, --period and more periods than it holds out; there are "
            f"{modelled}, and --holdout is {plan.holdout}."
        )
    cut = periods - plan.holdout + (plan.step or 0)
    (rows, known), earlier, notes = whole.source(), whole.row_period < cut, whole.notes
    del model, whole
    trained = job.estimate(rebind(spec, rows[earlier], known))
    panel = arrange(trained.model.panel.schema.admitting(rows), rows)
    origins = range(cut, periods if plan.step is None else cut + 1)
    forecaster = Forecaster(trained, panel, origins, plan.horizon)
    of_training = [note for note in trained.notes if note.kind is not Kind.DATA]
    return _Trained(forecaster, notes + of_training + forecaster.notes)


def _score(jobs: Mapping[str, Job], plan: _Plan) -> _Scored:
    """One model, or the members of a mixture."""
    trained = run_all(_train, {name: (job, plan) for name, job in jobs.items()}, None, "Fits")
    members = {name: one.forecaster for name, one in trained.results.items()}
    panel, is_mixture = next(iter(members.values())).panel, any(job.recipe for job in jobs.values())
    tables, explosions = score(members, AUTO if is_mixture else None)
    for table in tables.values():
        table["period"] = panel.periods[table.index.get_level_values("position") - panel.first]
    notes = {name: one.notes for name, one in trained.results.items()}
    return _Scored(tables, notes, trained.notes + explosions, (panel.unit_name, panel.period_name))


def _score_all(
    jobs: Mapping[str, Job], plan: _Plan, refit: bool, executor: Executor | None
) -> tuple[dict[str, pd.DataFrame], list[Note], tuple[str, str]]:
    """The scores of each model that gave any, all notes, and the names of the keys."""
    groups: dict[str, dict[str, Job]] = {}
    for name, job in jobs.items():
        groups.setdefault(AUTO if job.recipe else name, {})[name] = job
    tasks = {}
    for name, group in groups.items():
        for step in range(plan.holdout) if refit else [None]:
            label = name if step is None else f"{name} (origin {step + 1})"
            tasks[label] = (group, plan._replace(step=step))
    outcomes = run_all(_score, tasks, executor, "Backtest")
    parts: dict[str, list[pd.DataFrame]] = {}
    notes: dict[str, list[Note]] = {}
    for scored in outcomes.results.values():
        for name, table in scored.tables.items():
            parts.setdefault(name, []).append(table)
        for name, own in scored.notes.items():
            notes.setdefault(name, []).extend(own)
    failures = [note for scored in outcomes.results.values() for note in scored.failures]
    tables = {name: pd.concat(own).sort_index() for name, own in parts.items()}
    return tables, list(dict.fromkeys(outcomes.notes + failures + merged(notes))), scored.key_names


def _in_common(tables: Mapping[str, pd.DataFrame], notes: list[Note]) -> dict[str, pd.DataFrame]:
    common = pd.concat([one["count"] for one in tables.values()], axis=1, join="inner").index
    if not (size := int((common.get_level_values("horizon") == 1).sum())):
        raise InputError("The models have no held-out count in common.")
    if any(len(one) != len(common) for one in tables.values()):
        text = f"Scores cover the {plural(size, 'held-out count')} that every model has."
        notes.append(Note(Kind.ASSUMPTION, text))
    return {name: one.loc[common] for name, one in tables.items()}


def backtest(
    formula: str,
    data: pd.DataFrame,
    *,
    holdout: int = 1,
    models: Models | None = None,
    refit: bool = False,
    executor: Executor | None = None,
    horizon: int = 1,
    **options: Any,
) -> Backtest:
    """Fit without the last `holdout` periods, then score each of them up to `horizon` steps ahead.

    A forecast starts at each held-out period, from all earlier counts, held-out ones included. With
    `refit`, the shared parameters are estimated again before each. `models`, `executor` and
    `options` are as for `fit_many`; one model can also be named with ``model=``. The model
    ``"auto"`` is the equal mixture of a few that are built from the formula.
    """
    data = columns.tidy_frame(data)
    single = options.pop("model", None)
    if single and models:
        raise InputError("Give model or models, not both.")
    check_whole("holdout", holdout, 1, 10_000)
    check_whole("horizon", horizon, 1, 10_000)
    if horizon > holdout:
        raise InputError(f"To score a horizon of {horizon}, hold out at least as many periods.")
    shared = {"formula": formula, **options}
    jobs = make_jobs(models or single or PAPER_MODELS, shared, data, held_out=holdout)
    tables, notes, key_names = _score_all(
        jobs, _Plan(data, holdout, horizon, None), refit, executor
    )
    scores = _in_common(tables, notes)
    horizons = backtest_tables.by_horizon(scores)
    table = horizons[horizons["horizon"] == 1].drop(columns="horizon").set_index("model")
    order = list(table["log_score"].sort_values(ascending=False, kind="stable").index)
    verdict = [*backtest_tables.sentences({k: one.loc[1] for k, one in scores.items()}, order)]
    if AUTO not in scores:
        verdict += variants_hint({name: jobs[name].spec for name in scores}, order[0])
    issue(notes)
    return Backtest(
        best=order[0],
        verdict=verdict,
        table=table,
        scores=backtest_tables.long_table(key_names, scores),
        warnings=list(map(str, notes)),
        horizons=horizons,
        members={name: job.recipe for name, job in jobs.items() if job.recipe and name in scores},
    )
