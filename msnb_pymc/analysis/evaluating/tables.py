"""The treated rows by site, by period, by age and by kind."""

import numpy as np
import pandas as pd

from ...errors import InputError
from ...formulas.groups import level_text
from ...frames import columns
from ...inference.results.averages import INTERVAL
from ...maths.emission import LARGEST_RATE
from ...maths.markov import stationary
from ...models.model import Draws
from ...panel.panel import labelled, labelled_as
from .baseline import Baseline
from .cmf import Factor, Scale, Z
from .counterfactual import Expected
from .study import Study

_MOST_KINDS = 50
_FITTING_ROUNDS = 30


def _bounded(name: str, estimate: np.ndarray, draws: np.ndarray) -> dict[str, np.ndarray]:
    lower, upper = np.quantile(draws, INTERVAL, axis=0)
    return {name: estimate, f"{name}_lower": lower, f"{name}_upper": upper}


def _prevented(counts: np.ndarray, untreated: np.ndarray, scale: Scale) -> dict[str, np.ndarray]:
    """Share out the study's crashes prevented, from each site's count and (draw, site) means.

    The sites' limits are stretched alike, so that those of their sum are the study's own.
    """
    total = scale.effect(counts.sum(), untreated.sum(axis=1)).prevented
    without, shares = untreated.mean(axis=0), (counts + 1e-9) / (counts + 1e-9).sum()
    estimate = without - (without.sum() - total.estimate) * shares
    treated = np.random.default_rng([scale.seed, 3]).gamma(counts + 0.5, size=untreated.shape)
    draws = untreated * scale.errors(len(untreated))[:, None] - treated
    draws -= np.median(draws, axis=0)
    stretch = np.array([total.lower, total.upper]) - total.estimate
    stretch /= np.quantile(draws.sum(axis=1), INTERVAL)
    lower, upper = estimate + stretch[:, None] * np.quantile(draws, INTERVAL, axis=0)
    return {"prevented": estimate, "prevented_lower": lower, "prevented_upper": upper}


def by_site(study: Study, expected: Expected, scale: Scale, of_bayes: np.ndarray) -> pd.DataFrame:
    panel, sites = study.model.panel, study.sites
    values = {"first_treated": panel.periods[study.after[sites].argmax(axis=1)]}
    for name, cells in (("before", study.before[sites]), ("after", study.after[sites])):
        values[f"periods_{name}"] = cells.sum(axis=1)
        values[f"count_{name}"] = (panel.counts[sites] * cells).sum(axis=1)
    errors = scale.errors(len(expected.by_site))[:, None]
    values |= _bounded("expected", expected.by_site.mean(axis=0), expected.by_site * errors)
    begins = np.r_[0, values["periods_after"].cumsum()[:-1]]
    untreated = np.add.reduceat(expected.intensity.astype(float), begins, axis=1)
    values |= _prevented(values["count_after"], untreated, scale)
    return labelled(panel, panel.units[sites], None, values | {"eb_expected": of_bayes})


def _share_seen(expected: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Give, for each period, the share of the sites' usual count that falls to those seen in it.

    A site's usual count is its factor when `expected` is fitted as sites times periods.
    """
    of_periods = np.ones(observed.shape[1])
    for _ in range(_FITTING_ROUNDS):
        of_sites = expected.sum(axis=1).clip(1e-12) / (observed @ of_periods)
        of_periods = expected.sum(axis=0).clip(1e-12) / (of_sites @ observed).clip(1e-300)
    return 1 - of_sites @ ~observed / of_sites.sum()


def by_period(study: Study, expected: Expected, scale: Scale) -> pd.DataFrame:
    panel, observed = study.model.panel, study.model.panel.observed[study.sites]
    values = {
        "sites": observed.sum(axis=0),
        "treated": study.after.sum(axis=0),
        "count": (panel.counts[study.sites] * observed).sum(axis=0),
        "expected": expected.by_cell.sum(axis=0),
    }
    share = values["treated"] / values["sites"].clip(1)
    rates = expected.intensity_by_period * scale.errors(len(expected.by_site))[:, None] ** share
    counts = np.random.default_rng([scale.seed, 2]).poisson(rates.clip(max=LARGEST_RATE))
    values["lower"], values["upper"] = np.quantile(counts, INTERVAL, axis=0)
    values["share"] = _share_seen(expected.by_cell, observed)
    return labelled(panel, None, panel.periods, values)[observed.any(axis=0)].reset_index(drop=True)


def _row(sites: int, count: int, expected: float, cmf: Factor) -> dict[str, float]:
    return {"sites": sites, "count": count, "expected": expected, **cmf._asdict()}


def _of_parts(study: Study, expected: Expected, scale: Scale, part: np.ndarray) -> pd.DataFrame:
    """Return a row for each value of `part`, which has one for each treated cell."""
    counts, site, rows = study.model.panel.counts[study.after], np.nonzero(study.after)[0], {}
    for value in np.unique(part):
        own = part == value
        count, untreated = counts[own].sum(), expected.intensity[:, own].sum(axis=1, dtype=float)
        cmf = scale.effect(count, untreated).cmf
        rows[value] = _row(len(np.unique(site[own])), count, untreated.mean(), cmf)
    return pd.DataFrame.from_dict(rows, "index")


def _earlier(study: Study, baseline: Baseline, age: np.ndarray) -> pd.DataFrame:
    """Return each earlier period against its share of the site's own earlier total.

    Choosing sites for that total leaves the shares alone. The variance is from the sites' scatter,
    and at least that of chance.
    """
    model, rows = baseline.model, {}
    cells = study.before & (study.before.sum(axis=1, keepdims=True) > 1)
    if not cells.any():
        return pd.DataFrame()
    site, counts = np.nonzero(cells)[0], model.panel.counts[cells]
    theta = model.levels.widened(baseline.posterior.central[None], np.random.default_rng(0))
    log_rate, _, chain = model.process(Draws.shared(theta, len(cells)))
    typical = (np.exp(log_rate) * stationary(chain.p01, chain.p10))[0, cells]
    share = typical / np.bincount(site, typical)[site].clip(1e-300)
    due = share * np.bincount(site, counts)[site]
    for value in np.unique(age[cells]):
        own = age[cells] == value
        count, total, cmf = counts[own].sum(), due[own].sum(), Factor()
        if total > 0:
            scatter = ((counts[own] - due[own] * count / total) ** 2).sum()
            sd = np.sqrt(max(scatter, due[own] @ (1 - share[own]))) / total
            cmf = Factor(
                count / total, sd, max(count / total - Z * sd, 0.0), count / total + Z * sd
            )
        rows[value] = _row(own.sum(), count, total, cmf)
    return pd.DataFrame.from_dict(rows, "index")


def by_age(study: Study, baseline: Baseline, expected: Expected, scale: Scale) -> pd.DataFrame:
    age = np.arange(study.after.shape[1]) - study.after.argmax(axis=1)[:, None]
    parts = [_earlier(study, baseline, age), _of_parts(study, expected, scale, age[study.after])]
    return pd.concat([part for part in parts if len(part)]).rename_axis("age").reset_index()


def kinds_of(study: Study, data: pd.DataFrame, by: str) -> pd.Categorical:
    """Return the value of column `by` in each treated cell."""
    panel, name = study.model.panel, columns.find(by, data.columns)
    row = np.zeros(study.after.shape, dtype=int)
    row[panel.row_unit[panel.used], panel.row_period[panel.used]] = np.flatnonzero(panel.used)
    values = columns.plain(data, name).loc[panel.frame.index[row[study.after]]]
    codes, kinds = pd.factorize(values, sort=True, use_na_sentinel=False)
    if len(kinds) > _MOST_KINDS:
        raise InputError(
            f"--by takes a column with a few kinds, and {name!r} has {len(kinds):,} values in the "
            "treated rows. Make a column of bands first."
        )
    names = ["(empty)" if pd.isna(kind) else level_text(kind) for kind in kinds]
    return pd.Categorical.from_codes(codes, pd.Index(names, name=name))


def by_kind(study: Study, expected: Expected, scale: Scale, kinds: pd.Categorical) -> pd.DataFrame:
    table = _of_parts(study, expected, scale, kinds.codes)
    return labelled_as({str(kinds.categories.name): kinds.categories}, table.to_dict("list"))
