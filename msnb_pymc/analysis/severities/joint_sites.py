"""From a model of each outcome to the joint model's sites, and what it says of each site."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...formulas.covariates import Columns
from ...inference import streams
from ...notes import Kind, Note
from ..spf import Spf
from . import nearby, site_effects
from .joint_model import JointFit, Parameters, Priors, Sites, fit_jointly, sizes_of_totals

# Prior sds. A covariate's is for the change in the log rate over its whole range. Outcomes share
# most of it, so a category without any serious crash is still expected to have some.
_INTERCEPT_SD, _SHARED_SD, _OWN_SD = 30.0, 20.0, 2.0
_NEARBY_SD = 0.25  # for each log ratio; together their coefficients add up to about 1 at most
_POINTS_FOR_MEANS = 1024
_PARAMETER_DRAWS, _DRAWS_OF_EACH, _POINTS_FOR_DRAWS = 40, 25, 128
_WIDER = 1.2  # the proposal for draws, so that it reaches the posterior's tails
_NO_INFORMATION = 1e-9  # as the size of a negative binomial
_SURELY_NESTED = 8  # rows in which one outcome should have exceeded the other


class Joint(NamedTuple):
    """The fitted model, with the sites' covariates as it takes them."""

    fit: JointFit
    sites: Sites
    scale: np.ndarray  # by which the design's columns were divided
    near: np.ndarray  # (site, column): what is known of each site's surroundings

    def with_new_sites(self, size: int) -> "Joint":
        """Add sites that have no counts and no known surroundings."""

        def padded(array: np.ndarray, value: float = 0.0) -> np.ndarray:
            return np.pad(array, [(0, size)] + [(0, 0)] * (array.ndim - 1), constant_values=value)

        counts, matrix, offset, sizes = self.sites
        sites = Sites(padded(counts), padded(matrix), padded(offset, -np.inf), padded(sizes, 1))
        return self._replace(sites=sites, near=padded(self.near))

    def lasting_root(self) -> np.ndarray:
        """Return a root of the effects' covariance, without what a period's shocks add to it.

        A bad year at a site raises all its outcomes together. In the site's totals that looks like
        a lasting effect which they share, but the swings between its periods tell the two apart.
        """
        coefficients, root = self.fit.parameters
        totals, shares = self.sites.totals(coefficients)
        swings = self.sites.counts - totals.counts[:, None] * shares
        periods = np.isfinite(self.sites.offset).sum(axis=1).clip(1)
        scaled = totals.counts * (np.sqrt(periods - 1) / periods)[:, None]
        together = np.tensordot(swings, swings, ([0, 1], [0, 1])) / (scaled.T @ scaled).clip(1)
        of_shocks = np.log1p(together.clip(0) * np.mean(1 / periods))
        np.fill_diagonal(of_shocks, 0)  # an outcome's own are in the size of its totals
        values, vectors = np.linalg.eigh(root @ root.T - of_shocks)
        return vectors * np.sqrt(values.clip(1e-4))

    def from_other_outcomes(self) -> np.ndarray:
        """Return each site's lasting relative risk of each outcome, given only the others."""
        root, outcomes = self.lasting_root(), np.arange(self.sites.counts.shape[2])
        risks = []
        for own in outcomes:
            counts = np.where(outcomes == own, 0, self.sites.counts)
            size = np.where(outcomes == own, _NO_INFORMATION, self.sites.size)
            others = self.sites._replace(counts=counts, size=size)
            risks.append(self._mean_factors(others, root)[:, own])
        return np.column_stack(risks)

    def mean_factors(self) -> np.ndarray:
        """Return the posterior mean of exp(effect), as (site, outcome), at the estimates."""
        return self._mean_factors(self.sites, self.fit.parameters.root)

    def _mean_factors(self, sites: Sites, root: np.ndarray) -> np.ndarray:
        coefficients = self.fit.parameters.coefficients
        points = site_effects.normal_points(_POINTS_FOR_MEANS, len(root), np.random.default_rng(0))

        def of_run(run: slice) -> np.ndarray:
            found = site_effects.weigh(sites.at(run).totals(coefficients)[0], root, points)
            return (np.exp(found.effects) * found.weights[:, None]).sum(axis=2)

        return np.vstack(list(streams.mapped(of_run, sites.runs(), "Site effects")))

    def rates(self, parameters: Parameters, site: np.ndarray, rows: Columns) -> np.ndarray:
        """Return the (row, outcome) rates of these sites' rows, before their own effects."""
        matrix = np.hstack([rows.matrix / self.scale, self.near[site]])
        return np.exp(np.minimum(matrix @ parameters.coefficients + rows.offset[:, None], 60))

    def draws(self, site: np.ndarray, rows: Columns, seed: int) -> Iterator[np.ndarray]:
        """Draw the rows' expected counts as (draw, row, outcome), for one run of rows at a time."""
        rng, outcomes = np.random.default_rng(seed), len(self.fit.parameters.root)
        normal = rng.normal(size=(_PARAMETER_DRAWS // 2, len(self.fit.spread)))
        drawn = [self.fit.draw(one) for one in (*normal, *-normal)]
        points = [site_effects.normal_points(_POINTS_FOR_DRAWS, outcomes, rng) for _ in drawn]
        sites = self.sites.at(site)

        def of_run(run: slice) -> np.ndarray:
            own_rng, own_rows = np.random.default_rng([seed, run.start]), _rows_at(rows, run)
            parts = [
                _drawn_factors(sites.at(run), parameters, own_points, own_rng)
                * self.rates(parameters, site[run], own_rows)
                for parameters, own_points in zip(drawn, points, strict=True)
            ]
            return np.concatenate(parts)

        return streams.mapped(of_run, sites.runs(), "Intervals")


def _rows_at(rows: Columns, run: slice) -> Columns:
    return Columns(*(part[run] for part in rows))


def _drawn_factors(
    sites: Sites, parameters: Parameters, points: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Resample each site's weighted points, to give exp(effect) as (draw, site, outcome)."""
    totals = sites.totals(parameters.coefficients)[0]
    found = site_effects.weigh(totals, parameters.root, points, _WIDER)
    site = np.arange(len(found.weights))
    ladder = (found.weights.cumsum(axis=1) + site[:, None]).ravel()
    chosen = np.searchsorted(ladder, site + rng.random((_DRAWS_OF_EACH, len(site))))
    point = (chosen - site * points.shape[1]).clip(0, points.shape[1] - 1)
    return np.exp(found.effects[site, :, point])


def fit_sites(spfs: Sequence[Spf], places: pd.DataFrame | None) -> Joint:
    """Fit the joint model to the rows of these SPFs, which have one outcome each.

    With the sites' `places`, each also borrows from the rest of its route.
    """
    panels = [spf.posterior.model.panel for spf in spfs]
    observed, cells = panels[0].observed, panels[0].cells["count"]
    if not panels[0].schema.count.has_intercept:
        raise InputError(
            "Each outcome of mvbind() needs a level of its own, so the formula must keep its "
            "intercept. Take the 0 or the -1 out of it."
        )
    counts = np.dstack([panel.counts.clip(0) for panel in panels]).astype(float)
    rates = np.dstack([spf.rates for spf in spfs])
    sizes = [sizes_of_totals(counts[..., at], rates[..., at]) for at in range(len(spfs))]
    scale = np.append(1.0, np.ptp(cells.matrix[observed][:, 1:], axis=0))
    near = np.zeros((len(counts), 0))
    if places is not None:
        near = nearby.log_ratios(places, counts.sum(axis=1), rates.sum(axis=1))
    every_period = np.broadcast_to(near[:, None], (*observed.shape, near.shape[1]))
    sites = Sites(
        counts=counts,
        matrix=np.dstack([cells.matrix / scale, every_period]),
        offset=np.where(observed, cells.offset, -np.inf),
        size=np.column_stack(sizes),
    )
    widths = [1, len(scale) - 1, near.shape[1]]
    priors = Priors(
        shared_sd=np.repeat([0.0, _SHARED_SD, 0.0], widths),
        own_sd=np.repeat([_INTERCEPT_SD, _OWN_SD, _NEARBY_SD], widths),
    )
    return Joint(fit_jointly(sites, priors), sites, scale, near)


def doubts(joint: Joint, names: Sequence[str], factors: np.ndarray) -> Iterator[Note]:
    """Warn of a fit that is not at its mode, and of an outcome that is part of another."""
    if not joint.fit.converged:
        yield Note(
            Kind.ESTIMATION,
            "The joint model of the outcomes did not converge, so do not rely on its estimates. "
            "Use fewer terms, or join the rarest outcomes.",
        )
    counts = joint.sites.counts
    totals, shares = joint.sites.totals(joint.fit.parameters.coefficients)
    rates = shares * (np.exp(totals.log_predicted) * factors)[:, None]
    for part, whole in permutations(range(len(names)), 2):
        without_whole = np.exp(-rates[..., whole])[counts[..., part] > 0].sum()
        if (counts[..., part] <= counts[..., whole]).all() and without_whole > _SURELY_NESTED:
            raise InputError(
                f"The outcomes {names[part]} and {names[whole]} overlap: {names[part]} never "
                f"exceeds {names[whole]}, so it seems to be part of it, and those crashes would "
                "count twice. Give mvbind() kinds that share no crash, such as KA and all others."
            )
