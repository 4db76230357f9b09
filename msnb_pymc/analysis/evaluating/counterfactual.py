"""What sites would have had without treatment, draw by draw, given some of their counts."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...inference import budget
from ...inference.results.posterior import Batch, Posterior
from ...inference.streams import Stream
from ...maths import emission
from ...models import per_unit
from ...notes import Note
from .baseline import Baseline
from .study import Study


class Imagined(NamedTuple):
    """Each is (draw, site, period)."""

    mean: np.ndarray  # with the site's own level and state
    intensity: np.ndarray  # the same with the cell's own chance: the count is Poisson about it


def imagine(
    baseline: Baseline,
    sites: np.ndarray,
    known: np.ndarray,
    theta: np.ndarray,
    summary: Callable[[Imagined], tuple[np.ndarray, ...]],
) -> list[np.ndarray]:
    """`summary` for each row of `theta`. A site may come twice, with other `known` cells.

    A few periods say too little of a site's own p01 and p10. So where it has those, its other
    counts still show its states, which the treatment is then taken not to change.
    """
    panel = baseline.model.panel
    counts = np.where(known, panel.counts[sites], -1)
    seen = panel.counts[sites] if baseline.model.rule.latent else counts
    chosen = {"units": panel.units[sites], "cells": panel.cells.at(sites)}
    model = baseline.model.on(replace(panel, counts=counts, known=seen, **chosen))
    own = Posterior.of_draws(model, theta, baseline.posterior.estimate.info)

    def of_batch(batch: Batch) -> tuple[np.ndarray, ...]:
        rng = own.rng(Stream.REPLICATES, int(batch.at[0]))
        log_rate, alpha, _ = model.process(batch.draws)
        mean = np.exp(np.minimum(log_rate, np.log(emission.LARGEST_RATE)))
        if model.rule.has_zero_state:
            mean = mean * per_unit.sample_paths(model, batch.draws, rng)
        alpha = alpha.clip(1e-12)
        return summary(Imagined(mean, rng.gamma(1 / alpha, alpha * mean)))

    parts = own.of_batches(of_batch, len(theta), "What would have been")
    return list(map(np.concatenate, zip(*parts, strict=True)))


class Expected(NamedTuple):
    """The counts that the treated sites would have had without their treatment."""

    by_site: np.ndarray  # (draw, site): the mean of the total of its treated periods
    by_cell: np.ndarray  # (site, period): the mean over draws, in all periods that have a count
    intensity: np.ndarray  # (draw, treated cell), in the order of `Study.after`'s
    intensity_by_period: np.ndarray
    notes: list[Note]


def expect(study: Study, baseline: Baseline) -> Expected:
    after, observed = study.after[study.sites], study.model.panel.observed[study.sites]

    def summary(imagined: Imagined) -> tuple[np.ndarray, ...]:
        mean, intensity = (values * observed for values in imagined)
        by_site, of_cells = (mean * after).sum(axis=2), intensity[:, after].astype(np.float32)
        return by_site, mean.sum(axis=0, keepdims=True), of_cells, intensity.sum(axis=1)

    posterior, task = baseline.posterior, budget.TREATMENT
    theta = baseline.theta(task.most if posterior.is_point else posterior.allowance(task))
    by_site, sums, intensity, by_period = imagine(
        baseline, study.sites, study.before[study.sites], theta, summary
    )
    by_cell = sums.sum(axis=0) / len(theta)
    return Expected(by_site, by_cell, intensity, by_period, posterior.shortfall(task))


def estimation_factor(study: Study, baseline: Baseline, expected: Expected) -> float:
    """Say how much the baseline's estimates, such as its period effects, add to the CMF's variance.

    It is the variance of the treated rows' total without treatment, over what that would be if the
    estimates were known.
    """
    after = study.after[study.sites]

    def summary(imagined: Imagined) -> tuple[np.ndarray, ...]:
        return (imagined.intensity[:, after].sum(axis=1),)

    theta = baseline.central(len(expected.intensity))
    [known] = imagine(baseline, study.sites, study.before[study.sites], theta, summary)
    estimated = expected.intensity.sum(axis=1, dtype=float)
    with_error, without = (
        np.log1p((x.var() + x.mean()) / x.mean() ** 2) for x in (estimated, known)
    )
    return max(float(with_error / without), 1.0)
