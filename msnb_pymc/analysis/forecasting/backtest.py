"""Comparing models by how well they forecast periods that were held out."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from ... import display
from ...data import columns
from ...data.building import arrange
from ...data.panel import labelled_as
from ...errors import InputError, check_whole, plural
from ...inference.batch import run_all
from ...inference.fitting import Job, Models, estimate_posterior, make_jobs
from ...models.binding import bind, rebind
from ...models.spec import PAPER_MODELS
from ...notes import Kind, Note, issue, merged
from ..comparing.verdict import variants_hint
from .clustered_errors import FEWEST_PERIODS, panel_error
from .one_step_scores import one_step_scores


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """The result of `backtest`.

    Attributes
    ----------
    table : DataFrame
        For each model: ``log_score`` (summed; higher is better), ``rps`` (the mean ranked
        probability score; lower is better), the ``coverage`` of 95% intervals, and
        ``log_score_diff`` from the first model, with standard errors that allow for what a
        unit's counts share, and for what a period's do.
    scores : DataFrame
        The forecast and scores of each held-out count under each model.
    """

    best: str
    verdict: list[str]
    table: pd.DataFrame
    scores: pd.DataFrame
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What ``backtest --json`` prints. The top-level scores are the best model's."""
        models = display.json_ready(self.table.to_dict("index"))
        top = {name: models[self.best][name] for name in ("rows", "log_score", "rps", "coverage")}
        return top | {
            "best": self.best,
            "verdict": self.verdict,
            "models": models,
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        return display.for_console("One-step-ahead backtest", self.table, self.verdict)

    def _repr_html_(self) -> str:
        return display.as_html("One-step-ahead backtest", self.table, self.verdict + self.warnings)


class _Scored(NamedTuple):
    table: pd.DataFrame
    notes: list[Note]
    key_names: tuple[str, str]  # of the unit and the period


def _score(job: Job, data: pd.DataFrame, holdout: int, step: int | None) -> _Scored:
    """Fit before the held-out periods and score them all; or before one of them, and score it."""
    spec = job.spec
    whole = bind(spec, data).panel
    periods = whole.counts.shape[1]
    modelled = periods - int(whole.observed.any(axis=0).argmax())
    if holdout >= modelled or whole.schema.unit is None or whole.schema.period is None:
        raise InputError(
            f"A backtest needs --unit, --period and more periods than it holds out; there are "
            f"{modelled}, and --holdout is {holdout}."
        )
    cut = periods - holdout + (step or 0)
    rows, known = whole.source()
    trained = estimate_posterior(rebind(spec, rows[whole.row_period < cut], known), job.settings)
    panel = arrange(trained.model.panel.schema, rows)
    stop = periods if step is None else cut + 1
    table, fewer = one_step_scores(trained, panel, range(cut, stop))
    table["period"] = whole.periods[table.index.get_level_values("position") - whole.first]
    of_training = [note for note in trained.notes if note.kind is not Kind.DATA]
    return _Scored(table, whole.notes + of_training + fewer, (whole.unit_name, whole.period_name))


def _summary(scores: pd.DataFrame, baseline: pd.DataFrame) -> dict[str, float]:
    difference = scores["log_score"] - baseline["log_score"]
    return {
        "rows": len(scores),
        "log_score": scores["log_score"].sum(),
        "log_score_se": panel_error(scores["log_score"]),
        "log_score_diff": difference.sum(),
        "log_score_diff_se": panel_error(difference),
        "rps": scores["rps"].mean(),
        "rps_se": panel_error(scores["rps"]) / len(scores),
        "coverage": scores["count"].between(scores["lower"], scores["upper"]).mean(),
    }


def _sentences(scores: Mapping[str, pd.DataFrame], order: list[str]) -> Iterator[str]:
    best = _summary(scores[order[0]], scores[order[0]])
    if best["coverage"] < 0.95 - max(0.03, 3 * (0.95 * 0.05 / best["rows"]) ** 0.5):
        yield (
            f"The 95% intervals of {order[0]} hold only {best['coverage']:.0%} of the held-out "
            "counts: those periods differ from the earlier ones in a way that it does not capture."
        )
    if len(order) > 1:
        lead = _summary(scores[order[0]], scores[order[1]])
        difference, error = lead["log_score_diff"], lead["log_score_diff_se"]
        noise = "" if difference > 2 * error else ", which is within noise"
        yield (
            f"{order[0]} forecasts best: its log score beats {order[1]}'s by "
            f"{difference:.1f} ± {error:.1f}{noise}."
        )
        periods = scores[order[0]].index.unique("position").size
        if periods == 1:
            yield (
                "One held-out period is too few to allow for shocks common to a period, so the "
                "errors cover only the choice of units, and another period may rank the models "
                f"differently. Hold out {FEWEST_PERIODS} or more if you can."
            )
        elif periods < FEWEST_PERIODS:
            yield (
                f"{periods} held-out periods are too few to measure shocks common to a period, so "
                f"the errors are rough, and widened for that. Hold out {FEWEST_PERIODS} or more "
                "if you can."
            )
        yield f"log_score_diff is from {next(iter(scores))}. Higher is better; for rps, lower."


def _long_table(key_names: tuple[str, str], scores: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    joined = pd.concat(scores, names=["model"]).reset_index().drop(columns="position")
    keys = dict(zip(key_names, (joined.pop("unit"), joined.pop("period")), strict=True))
    return labelled_as(keys, dict(joined.items()))


def _score_all(
    jobs: Mapping[str, Job],
    data: pd.DataFrame,
    holdout: int,
    refit: bool,
    executor: Executor | None,
) -> tuple[dict[str, _Scored], list[Note]]:
    """The scores of each model that gave any, and notes on the fits that failed."""
    tasks, owners = {}, {}
    for name, job in jobs.items():
        for step in range(holdout) if refit else [None]:
            label = name if step is None else f"{name} (origin {step + 1})"
            tasks[label], owners[label] = (job, data, holdout, step), name
    outcomes = run_all(_score, tasks, executor, "Backtest")
    scored = {}
    for name in jobs:
        if parts := [one for label, one in outcomes.results.items() if owners[label] == name]:
            table = pd.concat([part.table for part in parts]).sort_index()
            notes = [note for part in parts for note in part.notes]
            scored[name] = _Scored(table, notes, parts[0].key_names)
    return scored, outcomes.notes


def backtest(
    formula: str,
    data: pd.DataFrame,
    *,
    holdout: int = 1,
    models: Models | None = None,
    refit: bool = False,
    executor: Executor | None = None,
    **options: Any,
) -> Backtest:
    """Fit without the last `holdout` periods, then score each of them one step ahead.

    Each held-out count is forecast from its unit's earlier counts, held-out ones included. With
    `refit`, the shared parameters are estimated again before each period. `models`, `executor` and
    `options` are as for `fit_many`; one model can also be named with ``model=``.
    """
    data = columns.tidy_frame(data)
    single = options.pop("model", None)
    if single and models:
        raise InputError("Give model or models, not both.")
    jobs = make_jobs(models or single or PAPER_MODELS, {"formula": formula, **options}, data)
    check_whole("holdout", holdout, 1, 10_000)
    scored, notes = _score_all(jobs, data, holdout, refit, executor)
    notes += merged({name: one.notes for name, one in scored.items()})
    common = pd.concat([one.table["count"] for one in scored.values()], axis=1, join="inner").index
    if common.empty:
        raise InputError("The models have no held-out count in common.")
    if any(len(one.table) != len(common) for one in scored.values()):
        text = f"Scores cover the {plural(len(common), 'held-out count')} that every model has."
        notes.append(Note(Kind.ASSUMPTION, text))
    scores = {name: one.table.loc[common] for name, one in scored.items()}
    baseline = next(iter(scores))
    rows = {name: _summary(table, scores[baseline]) for name, table in scores.items()}
    order = sorted(rows, key=lambda name: -rows[name]["log_score"])
    specs = {name: jobs[name].spec for name in scores}
    issue(notes)
    return Backtest(
        best=order[0],
        verdict=[*_sentences(scores, order), *variants_hint(specs, order[0])],
        table=pd.DataFrame.from_dict(rows, "index").rename_axis("model"),
        scores=_long_table(scored[baseline].key_names, scores),
        warnings=list(map(str, notes)),
    )
