"""Comparing models by how well they forecast periods that were held out, or not yet released."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ... import display
from ...errors import InputError, check_whole, listing, plural
from ...frames import columns
from ...inference.batch import Outcomes, run_all
from ...inference.fitting import Job, Models, make_jobs
from ...inference.settings import take_settings
from ...models.spec import AUTO, PAPER_MODELS, with_neighbours_read
from ...notes import Kind, Note, issue, merged
from ...versions.latest import latest_of
from ...versions.releases import Versions, read_versions
from ..comparing.verdict import variants_hint
from ..forecasting.sums import Regions, Sums, regions_in
from . import runs, tables
from .runs import Holdout, Release, Run
from .scoring import KEYS

_UNSETTLED = 0.05
_UNSHOWN = ["rps_se", "coverage_50", "wis_log", "rows_large"]
_ON_TOP = (
    *("rows", "log_score", "rps", "coverage", "wis", "wis_log"),
    *("relative_wis", "relative_wis_log", "coverage_large"),
)


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """The result of `backtest`.

    Attributes
    ----------
    best : str
        The model with the best log score.
    verdict : list of str
        What the scores say, in sentences.
    table : DataFrame
        Each model's scores one step ahead. ``log_score`` is a sum, and higher is better. ``rps``
        and ``wis`` are means, and lower is better. ``coverage`` is that of the 95% intervals. The
        manual's page on forecasts defines the rest.
    scores : DataFrame
        The forecast and the scores of each held-out count, for each model and horizon.
    warnings : list of str
        The reasons to doubt the fits or the scores.
    horizons : DataFrame
        The columns of `table`, for each model and horizon.
    members : dict
        For ``auto``, the options of `fit` that make each of its models.
    weights : DataFrame
        Those models' weights at each horizon, which are equal unless some releases had other
        members.
    totals : DataFrame
        The same as `scores`, for the sums of ``total`` and ``sum_by``.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import msnb_pymc as ms
    >>> cases = pd.DataFrame({"district": np.repeat(list("ABCD"), 110), "week": [*range(110)] * 4})
    >>> cases["cases"] = np.random.default_rng(1).poisson(5, len(cases))
    >>> keys = {"unit": "district", "period": "week"}
    >>> result = ms.backtest("cases ~ 1", cases, model="poisson", holdout=10, seed=1, **keys)
    >>> result.best
    'poisson'
    """

    best: str
    verdict: list[str]
    table: pd.DataFrame
    scores: pd.DataFrame
    warnings: list[str]
    horizons: pd.DataFrame = field(default_factory=pd.DataFrame)
    members: dict[str, dict[str, Any]] = field(default_factory=dict)
    weights: pd.DataFrame = field(default_factory=pd.DataFrame)
    totals: pd.DataFrame = field(default_factory=pd.DataFrame)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``msnb-pymc backtest --json`` prints it.

        Returns
        -------
        dict
            Plain values, with None for a figure that does not exist. The scores at the top level
            are those of ``auto``, or else of the best model.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> import msnb_pymc as ms
        >>> cases = pd.DataFrame({"district": np.repeat(list("ABCD"), 110)})
        >>> cases["week"] = np.tile(range(110), 4)
        >>> cases["cases"] = np.random.default_rng(1).poisson(5, len(cases))
        >>> keys = {"unit": "district", "period": "week"}
        >>> result = ms.backtest("cases ~ 1", cases, model="poisson", holdout=10, seed=1, **keys)
        >>> result.to_dict()["rows"]
        40
        """
        models = display.json_ready(self.table.to_dict("index"))
        lead = AUTO if self.members else self.best
        top = {name: models[lead][name] for name in _ON_TOP}
        return top | {
            "best": self.best,
            "verdict": self.verdict,
            "models": models,
            "horizons": display.json_ready(self.horizons.to_dict("records")),
            "members": self.members,
            "weights": self.weights.to_dict("list"),
            "totals": display.json_ready(self.totals.to_dict("records")),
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


def _held_out(
    jobs: Mapping[str, Job], plan: Holdout, refit: bool, executor: Executor | None
) -> Outcomes[Run]:
    tasks = {}
    for name, group in runs.grouped(jobs).items():
        for step in range(plan.holdout) if refit else [None]:
            label = name if step is None else f"{name} (origin {step + 1})"
            tasks[label] = (group, plan._replace(step=step))
    return run_all(runs.on_held_out, tasks, executor, "Backtest")


def _scorable(ends: np.ndarray, as_of: str, holdout: int | None) -> list[int]:
    """Find the releases that have a later count to be scored against, within any `holdout`."""
    earlier = np.flatnonzero((ends >= 1) & (ends < ends[-1]))
    if not len(earlier):
        raise InputError(
            f"Every release in {as_of!r} already has the last period, so there is no forecast to "
            "score. Give earlier releases."
        )
    behind = ends[-1] - ends[earlier]
    needed = int(behind.min())
    if holdout and holdout < needed:
        raise InputError(
            f"--holdout {holdout} leaves no forecast to score, because the earlier releases in "
            f"{as_of!r} end at least {needed} periods before the last count. Give --holdout "
            f"{needed} or more, or leave it out to use every release."
        )
    if holdout:
        earlier = earlier[behind <= holdout]
    return earlier.tolist()


def _releases(
    versions: Versions, as_of: str, holdout: int | None, horizon: int, sums: Sums
) -> list[Release]:
    """List the releases whose first unknown period has a count by now, within any `holdout`."""
    ends, found = versions.ends, []
    units, periods = versions.units.astype(str), versions.calendar.labels(0, ends[-1])

    def counts_at(release: int) -> pd.DataFrame:
        return pd.DataFrame(versions.known_at(release)[:, : ends[-1]], units, periods)

    final = counts_at(len(ends) - 1)
    for at in _scorable(ends, as_of, holdout):
        reported, later = counts_at(at).iloc[:, : ends[at]], final.iloc[:, ends[at] :]
        label = versions.releases[at]
        found.append(
            Release(versions.until(at), as_of, at, label, reported, later.iloc[:, :horizon], sums)
        )
    return found


def _about_the_truth(newest: pd.DataFrame | None, releases: list[Release]) -> list[Note]:
    """`newest` is that of the whole table."""
    assert newest is not None
    newest = newest.dropna(subset="reported")
    scored = newest["period"].isin({str(one) for release in releases for one in release.final})
    sums = newest[scored].groupby("period", sort=False)[["reported", "mean"]].sum()
    parts = (sums["reported"] / sums["mean"])[lambda part: (part - 1).abs() > _UNSETTLED]
    text = (
        "Some periods are scored against counts that will still change, which makes good "
        "forecasts look wrong. By earlier releases, so much of each is reported: "
        f"{listing(f'{period} {part:.0%}' for period, part in parts.items())}."
    )
    return [Note(Kind.DATA, text)] if len(parts) else []


def _by_release(
    models: Models, shared: Mapping[str, Any], releases: list[Release], executor: Executor | None
) -> Outcomes[Run]:
    """The notes are those of the last release, since most would differ only in numbers."""
    shared = with_neighbours_read({**shared, "seed": take_settings(dict(shared)).seed})
    tasks = {f"The release of {one.label}": (models, shared, one) for one in releases}
    done = run_all(runs.on_release, tasks, executor, "Backtest")
    outcomes = Outcomes[Run](errors=done.errors)
    for number, (label, own) in enumerate(done.results.items(), 1):
        for name, run in own.items():
            run.notes = run.notes if number == len(done.results) else {}
            outcomes.results[label, name] = run
    return outcomes


def _by_model(parts: Iterable[tuple[str, pd.DataFrame]], sort: bool) -> dict[str, pd.DataFrame]:
    found: dict[str, list[pd.DataFrame]] = {}
    for name, table in parts:
        found.setdefault(name, []).append(table)
    joined = {name: pd.concat(own).set_index(KEYS) for name, own in found.items()}
    return {name: table.sort_index() if sort else table for name, table in joined.items()}


def _notes(outcomes: Outcomes[Run]) -> list[Note]:
    by_model: dict[str, list[Note]] = {}
    for run in outcomes.results.values():
        for name, own in run.notes.items():
            by_model.setdefault(name, []).extend(own)
    failures = [note for run in outcomes.results.values() for note in run.failures]
    return list(dict.fromkeys(outcomes.notes + failures + merged(by_model)))


def _in_common(
    scores: Mapping[str, pd.DataFrame], members: Iterable[str], notes: list[Note]
) -> dict[str, pd.DataFrame]:
    """A count that only some of auto's members lack is scored all the same."""
    asked = [table for name, table in scores.items() if name not in members]
    common = pd.concat([one["count"] for one in asked], axis=1, join="inner").index
    if not (size := int((common.get_level_values("horizon") == 1).sum())):
        raise InputError("The models have no held-out count in common.")
    if any(len(one) != len(common) for one in asked):
        text = f"Scores cover the {plural(size, 'held-out count')} that every model has."
        notes.append(Note(Kind.ASSUMPTION, text))
    return {name: one[one.index.isin(common)] for name, one in scores.items()}


def _summed_up(
    outcomes: Outcomes[Run], jobs: Mapping[str, Job], total: str | None, doubts: list[Note]
) -> Backtest:
    done, notes = list(outcomes.results.values()), _notes(outcomes) + doubts
    of_auto = [run for run in done if run.weights is not None]
    members = {name for run in of_auto for name in run.members}
    scores = _by_model((part for run in done for part in run.scores), sort=True)
    scores = _in_common(scores, members, notes)
    totals = _by_model((part for run in done for part in run.totals), sort=False)
    named = {name: table for name, table in scores.items() if name not in members}
    is_alone = named.keys() == {AUTO}
    rivals = scores if is_alone else named  # alone, auto is set against its own members
    horizons, best = tables.by_horizon(scores), tables.ranked(rivals, 1)[0]
    verdict = [*map(str, doubts), *tables.sentences(rivals, AUTO if is_alone else None)]
    verdict += tables.about_sums(totals, total)
    if AUTO not in scores:
        verdict += variants_hint({name: jobs[name].spec for name in scores}, best)
    weights = pd.concat([run.weights for run in of_auto] or [pd.DataFrame()]).fillna(0)
    issue(notes)
    return Backtest(
        best=best,
        verdict=verdict,
        table=horizons[horizons["horizon"] == 1].drop(columns="horizon").set_index("model"),
        scores=tables.long_table(done[0].key_names, scores),
        warnings=list(map(str, notes)),
        horizons=horizons,
        members=of_auto[-1].members if of_auto else {},
        weights=weights.groupby(level=0).mean(),
        totals=tables.long_table(done[0].key_names, totals),
    )


def backtest(
    formula: str,
    data: pd.DataFrame,
    *,
    holdout: int | None = None,
    models: Models | None = None,
    refit: bool = False,
    executor: Executor | None = None,
    horizon: int = 1,
    as_of: str | None = None,
    total: str | None = None,
    sum_by: str | Regions | list[str | Regions] | None = None,
    **options: Any,
) -> Backtest:
    """Score how well models would have forecast the last periods.

    The models are fitted without those periods. A forecast then starts at each of them, from all
    the counts before it.

    Parameters
    ----------
    formula : str
        The counts and their terms, as for `fit`.
    data : DataFrame
        A pandas, Polars or Arrow table with a row for each unit and period.
    holdout : int, optional
        How many of the last periods to score, by default 1. With `as_of`, it keeps the releases
        that end within so many periods of the last, and by default all.
    models : list of str or dict, optional
        The models, as for `fit_many`. One model can also be named with ``model=``.
    refit : bool, default False
        Whether to estimate the parameters again before each held-out period.
    executor : concurrent.futures.Executor, optional
        Runs the separate jobs in parallel. The numbers do not depend on it.
    horizon : int, default 1
        Forecasts are scored up to so many periods ahead.
    as_of : str, optional
        The column of release dates. Each release is then forecast from what was known at the time,
        and scored against the latest version.
    total : str, optional
        A name for the sum of all units, which is then added as one more.
    sum_by : str, mapping or list, optional
        Adds the sum of each region. Give a column of regions, a mapping from unit to region, or a
        list of those.
    **options
        Any options of `fit`, such as ``unit``, ``period``, ``method`` and ``seed``.

    Returns
    -------
    Backtest
        The verdict and the scores.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import msnb_pymc as ms
    >>> cases = pd.DataFrame({"district": np.repeat(list("ABCD"), 110), "week": [*range(110)] * 4})
    >>> cases["cases"] = np.random.default_rng(1).poisson(5, len(cases))
    >>> keys = {"unit": "district", "period": "week"}
    >>> result = ms.backtest("cases ~ 1", cases, model="poisson", holdout=10, seed=1, **keys)
    >>> len(result.scores)
    40
    """
    data, single = columns.tidy_frame(data), options.pop("model", None)
    if single and models:
        raise InputError("Give model or models, not both.")
    if holdout is not None:
        check_whole("holdout", holdout, 1, 10_000)
    check_whole("horizon", horizon, 1, 10_000)
    models, shared = models or single or PAPER_MODELS, {"formula": formula, **options}
    sums = Sums.read(total, sum_by, lambda name: regions_in(data, options.get("unit"), name))
    if as_of is None:
        if horizon > (holdout := holdout or 1):
            raise InputError(f"To score a horizon of {horizon}, hold out at least as many periods.")
        jobs, doubts = make_jobs(models, shared, data, held_out=holdout), list[Note]()
        outcomes = _held_out(jobs, Holdout(data, holdout, horizon, sums), refit, executor)
    else:
        versions = read_versions(data, as_of, shared)
        releases = _releases(versions, as_of, holdout, horizon, sums)
        known = latest_of(versions)
        jobs, doubts = (
            make_jobs(models, shared, known.rows),
            _about_the_truth(known.newest, releases),
        )
        outcomes = _by_release(models, shared, releases, executor)
    return _summed_up(outcomes, jobs, total, doubts)
