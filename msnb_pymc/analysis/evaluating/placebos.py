"""Groups of untreated sites, evaluated as if treated. Their scatter shows what the model misses.

A group has the treated sites' shape and timing, and earlier counts as near to theirs as leaves
groups enough. Its later counts are set against what its earlier ones predict, with no refit.

Each piece of a group, such as one corridor, is drawn with replacement, as in a cluster bootstrap.
Without replacement, a group that holds much of the untreated sites would scatter too little: their
own counts set the period effects that they are held against.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ...inference import budget
from ...inference.results.averages import INTERVAL
from .baseline import Baseline
from .cmf import Z
from .counterfactual import Imagined, imagine
from .shapes import Piece
from .study import Study

_DRAWS = 32  # for each site; a group's total needs few
_NEAREST, _NEAREST_PER_PIECE = 25, 3  # places to choose from, for each site of a piece
_FEWEST_NEAREST = 100
_FEWEST_PLACES = 2.0  # that do not overlap: their scatter needs two


class Placebos(NamedTuple):
    cmf: np.ndarray
    log_cmf: np.ndarray  # that of a normal error which is as far out as the count is
    variance: np.ndarray  # of that, were sites independent
    apart: float  # how many groups' worth of distinct sites they hold
    places: float  # the same, in pieces of a typical size
    shared_sd: float  # of the error that a group's sites share, beyond the model's

    def added_sd(self, estimation_factor: float) -> float:
        """Return the error that the treated sites' log CMF has beyond the model's.

        The untreated sites share errors too, which pass into the baseline's estimates as their
        other errors do. And an sd from few places is unsure, so it gets Student's quantile.
        """
        if not self.shared_sd:
            return 0.0
        unsure = stats.t.ppf(INTERVAL[1], self.places) / Z
        return float(self.shared_sd * np.sqrt(estimation_factor) * unsure)

    def coverage(self, added_sd: float) -> float:
        inside = np.abs(self.log_cmf) < Z * np.sqrt(self.variance + added_sd**2)
        return float(inside.mean()) if inside.size else np.nan

    def facts(self, added_sd: float) -> dict[str, Any]:
        return {
            "number": len(self.log_cmf),
            "independent": round(self.apart, 1),
            "coverage_before": self.coverage(0.0),
            "coverage_after": self.coverage(self.shared_sd),
            "added_sd": added_sd,
            "cmfs": self.cmf.round(4).tolist(),
        }


NO_PLACEBOS = Placebos(np.zeros(0), np.zeros(0), np.zeros(0), 0.0, 0.0, 0.0)


def can_stand_in(study: Study) -> np.ndarray:
    """Return the sites never treated that have a count before the first treatment, and one
    after.
    """
    observed, treating = study.model.panel.observed, study.after.any(axis=0)
    early = observed[:, : treating.argmax()].any(axis=1)
    return early & observed[:, treating].any(axis=1) & ~study.after.any(axis=1)


def _nearest(study: Study, piece: Piece, pieces: int, rng: np.random.Generator) -> np.ndarray:
    """Return the places whose mean count in the piece's earlier periods is most like its own."""
    panel, earlier = study.model.panel, study.before[piece.sites].any(axis=0)
    counts = panel.counts[:, earlier]
    mean = counts.clip(0).sum(axis=1) / (counts >= 0).sum(axis=1).clip(1)
    own = np.log(mean[piece.sites].sum() + 0.2)
    gaps = np.abs(np.log(mean[piece.places].sum(axis=1) + 0.2) - own)
    gaps += 1e-6 * rng.random(len(gaps))  # ties are many
    size = max(len(piece.sites) * max(_NEAREST, _NEAREST_PER_PIECE * pieces), _FEWEST_NEAREST)
    return piece.places[np.argpartition(gaps, min(size, len(gaps)) - 1)[:size]]


def _groups(study: Study, pieces: list[Piece], size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the placebos' sites, as (group, treated site) in the pieces' order."""
    nearest = (_nearest(study, piece, len(pieces), rng) for piece in pieces)
    return np.hstack([places[rng.integers(len(places), size=size)] for places in nearest])


def _normal_score(count: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Give each count's normal score, from the middle of its negative binomial probability."""
    chance = (mean / variance).clip(max=1 - 1e-9)
    own = stats.nbinom(mean * chance / (1 - chance), chance)
    below, above = (tail + own.pmf(count) / 2 for tail in (own.cdf(count - 1), own.sf(count)))
    return special.ndtri(np.minimum(below, above).clip(1e-300)) * np.sign(above - below)


def _shared_sd(log_cmf: np.ndarray, variance: np.ndarray) -> float:
    """Return what gives their standardised errors a mean square of 1, after Paule and Mandel."""

    def excess(sd: float) -> float:
        return float(np.mean(log_cmf**2 / (variance + sd**2)) - 1)

    return optimize.brentq(excess, 0.0, np.abs(log_cmf).max()) if excess(0.0) > 0 else 0.0


def _totals(
    study: Study, baseline: Baseline, sites: np.ndarray, timing: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Give each site's later count with its mean and variance, timed as that treated site is."""
    panel = study.model.panel
    after = study.after[timing] & panel.observed[sites]
    known = study.before[timing] & panel.observed[sites]

    def summary(imagined: Imagined) -> tuple[np.ndarray, ...]:
        return ((imagined.intensity * after).sum(axis=2),)

    [draws] = imagine(baseline, sites, known, baseline.central(_DRAWS), summary)
    mean, spread = draws.mean(axis=0), draws.var(axis=0, ddof=1) * (1 + 1 / _DRAWS)
    return (panel.counts[sites] * after).sum(axis=1), mean, mean + spread


def run_placebos(
    study: Study, baseline: Baseline, pieces: list[Piece], rng: np.random.Generator
) -> Placebos:
    if not all(len(piece.places) for piece in pieces):
        return NO_PLACEBOS
    treated, panel = np.concatenate([piece.sites for piece in pieces]), study.model.panel
    patterns = np.hstack([study.after, study.before])[treated]
    _, first, pattern = np.unique(patterns, axis=0, return_index=True, return_inverse=True)
    size = budget.placebos(len(treated), len(first), *panel.counts.shape)
    groups = _groups(study, pieces, size, rng)
    distinct_sites = len(np.unique(groups))
    typical_size = sum(len(piece.sites) ** 2 for piece in pieces) / len(treated)
    apart, places = distinct_sites / len(treated), distinct_sites / typical_size
    if places < _FEWEST_PLACES:
        return NO_PLACEBOS._replace(apart=apart)
    distinct, place = np.unique(groups * len(first) + pattern, return_inverse=True)
    totals = _totals(study, baseline, distinct // len(first), treated[first[distinct % len(first)]])
    count, mean, variance = (values[place].sum(axis=1) for values in totals)
    mean, variance = mean.clip(1e-6), variance.clip(2e-6)
    of_log = np.log1p(variance / mean**2)
    log_cmf = _normal_score(count, mean, variance) * np.sqrt(of_log)
    shared_sd = _shared_sd(log_cmf * np.sqrt(places / (places - 1)), of_log)  # Bessel's correction
    return Placebos(count / mean, log_cmf, of_log, min(apart, size), places, shared_sd)
