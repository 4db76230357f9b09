"""A specification joined to a panel."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln

from ..formulas.covariates import Cells, Columns
from ..frames.columns import SERIES
from ..kernels import layout, links
from ..kernels.regression import Blocks
from ..maths import codes, quadrature
from ..maths.markov import Chain
from ..panel.panel import Panel
from .composition import Process, combine, parts_of
from .levels import Levels
from .packing import pack
from .parameters import Parameters
from .parts import Arithmetic
from .priors import Priors
from .spec import Spec

# Up to this many periods, integrating per-unit transition probabilities out gives more effective
# draws a second than sampling them (benchmarks/crossover.py).
LONGEST_INTEGRATED = 16
_SMALL, _RULE_IF_SMALL = 500, 2  # cells
MOST_SAMPLED_UNITS = 10_000  # beyond this the draws of p01 and p10 would take gigabytes


def _log_sum_exp(*terms: np.ndarray) -> np.ndarray:
    """As the kernels have it, and many times faster than NumPy's own."""
    return np.log(sum(np.exp(np.minimum(term, 700)) for term in terms) + 1e-300)


NUMPY = Arithmetic(np.exp, expit, _log_sum_exp)


class Draws(NamedTuple):
    """Values of everything that the counts depend on, besides the states.

    All but `theta` are (draw, unit), and are read only if `Model.latent` names them.
    """

    theta: np.ndarray  # (draw, parameter): the shared ones, then the effects of `Model.levels`
    unit_effect: np.ndarray  # a wandering one given the counts is (draw, unit, period)
    p01: np.ndarray
    p10: np.ndarray

    @classmethod
    def shared(cls, theta: np.ndarray, units: int) -> "Draws":
        """With zeros for what each unit has of its own."""
        return cls(theta, *np.zeros((3, len(theta), units)))

    def at(self, chosen: np.ndarray) -> "Draws":
        return Draws(*(part[chosen] for part in self))

    def repeated(self, times: int) -> "Draws":
        """Repeat a single draw so many times."""
        return Draws(*(np.broadcast_to(part, (times, *part.shape[1:])) for part in self))

    def in_period(self, t: int | np.ndarray) -> "Draws":
        """Return the draws with a wandering level as it is in period t, which may differ
        by unit.
        """
        if self.unit_effect.ndim == 2:
            return self
        return self._replace(unit_effect=self.unit_effect[:, np.arange(self.p01.shape[1]), t])


def _predictor(columns: Columns, coefficients: np.ndarray) -> np.ndarray:
    """As (draw, unit, period)."""
    matrix, offset, *_ = columns
    if not matrix.shape[-1]:  # the part is all offset
        return np.zeros((len(coefficients), 1, 1)) + offset
    if matrix.ndim == 4:  # the covariates differ between draws, through lagged counts
        return np.einsum("sntk,sk->snt", matrix, coefficients) + offset
    flat = coefficients @ matrix.reshape(-1, matrix.shape[-1]).T
    return flat.reshape(len(coefficients), *matrix.shape[:-1]) + offset


class Model:
    """Other code asks a model what it has, never which it is.

    Attributes
    ----------
    parameters
        Its parts, and their place in `theta`.
    levels
        Its group terms, and the place of their effects in `theta`.
    rule
        How cells come to be in the zero state.
    latent
        The names, in `Draws`, of what each unit has of its own.
    """

    def __init__(self, spec: Spec, panel: Panel) -> None:
        self.spec, self.panel, self.rule = spec, panel, spec.rule
        self.parameters = parameters = Parameters(parts_of(spec), panel.schema.designs)
        self.latent = self.rule.latent
        if spec.random_intercept:
            self.latent += ("unit_effect",)
        self.priors = Priors(
            spec.priors, parameters.names, parameters.defaults, parameters.scales, self.rule.latent
        )

    def on(self, panel: Panel) -> "Model":
        """Return the same model on other rows of the same schema, with nothing cached."""
        other = object.__new__(Model)
        vars(other).update({k: value for k, value in vars(self).items() if not hasattr(Model, k)})
        other.panel = panel
        return other

    @property
    def node_rule(self) -> int:
        """Say which of `hermite.SIZES` a wandering level has. A small panel can afford more."""
        least = _RULE_IF_SMALL if self.panel.counts.size <= _SMALL else 0
        return max(least, self.spec.node_rule)

    @cached_property
    def levels(self) -> Levels:
        return Levels(self.parameters, self.panel.schema)

    @property
    def default_priors(self) -> np.ndarray:
        """Return their table for the compiled density."""
        return np.asarray(Model(replace(self.spec, priors={}), self.panel).priors.table())

    @property
    def is_of_rows(self) -> bool:
        """Say whether it is of one series, whose counts say nothing of each other."""
        schema = self.panel.schema
        return schema.unit == SERIES and not (self.rule.remembers or self.latent or schema.feedback)

    @property
    def samples_transitions(self) -> bool:
        """Whether MCMC samples per-unit p01 and p10, rather than integrating them out."""
        if not self.rule.latent or self.spec.integrate is not None:
            return self.spec.integrate is False
        units, periods = self.panel.counts.shape
        needs_a_large_grid = self.spec.stationary or periods > LONGEST_INTEGRATED
        return units <= MOST_SAMPLED_UNITS and (needs_a_large_grid or self.spec.wander)

    def nodes(self, fine: bool = False, shapes: quadrature.BetaShapes | None = None) -> np.ndarray:
        """The grid of per-unit p01 and p10, under the model's Beta priors or those of `shapes`."""
        if not self.rule.latent:
            return quadrature.NO_NODES
        periods, shapes = self.panel.counts.shape[1], shapes or self.priors.shapes
        return quadrature.transition_grid(
            periods, shapes, self.spec.stationary, fine, self.is_polynomial
        )

    @cached_property
    def coded(self) -> np.ndarray:
        """The counts as the kernels take them."""
        return codes.encode(self.panel.counts, self.panel.known)

    @cached_property
    def start(self) -> np.ndarray:
        return layout.first_observed(self.coded)

    @cached_property
    def is_polynomial(self) -> bool:
        """See `quadrature.transition_grid`."""
        later = np.arange(self.coded.shape[1]) > self.start[:, None]
        return not (later & (self.coded <= codes.GIVEN_ZERO)).any()

    @cached_property
    def blocks(self) -> Blocks:
        """The panel for the kernels, with every per-unit quantity integrated out."""
        nodes = self.nodes()
        return Blocks(
            counts=layout.pack(self.coded, self.start, codes.UNOBSERVED),
            distinct=layout.distinct_counts(self.coded),
            nodes=nodes,
            paths=quadrature.path_weights(nodes, self.coded.shape[1]),
            units=len(self.coded),
            link=self.rule.link,
            stationary=self.spec.stationary,
            **pack(
                self.parameters, self.levels, self.panel.cells, self.start, self.node_rule
            )._asdict(),
        )

    def blocks_on(self, nodes: np.ndarray) -> Blocks:
        """Return the kernels' data with another grid of per-unit p01 and p10."""
        paths = quadrature.path_weights(nodes, self.coded.shape[1])
        return self.blocks._replace(nodes=nodes, paths=paths)

    @property
    def blocks_with_sampled_transitions(self) -> Blocks:
        return self.blocks._replace(link=links.SAMPLED)

    @property
    def blocks_without_zero_state(self) -> Blocks:
        """The zero state's parameters keep their positions, and have no effect."""
        return self.blocks._replace(link=links.NONE)

    @cached_property
    def log_factorials(self) -> np.ndarray:
        """Each unit's sum of log y!, which the kernels leave out."""
        return gammaln(self.panel.counts.clip(0) + 1).sum(axis=1)

    def process(self, draws: Draws, cells: Cells | None = None) -> Process:
        """Rates and chain on `cells` of shape (unit, period), by default the panel's.

        All are (draw, unit, period), but for an alpha that cells share, which is (draw, 1, 1).
        Cells without the dispersion's columns give an alpha of 0.
        """
        log_rate, alpha, chain = combine(self.spec, self.predictors(draws, cells), NUMPY)
        chain = Chain(*(np.broadcast_to(part, log_rate.shape) for part in chain))
        return Process(log_rate, alpha + np.zeros((len(log_rate), 1, 1)), chain)

    def predictors(self, draws: Draws, cells: Cells | None = None) -> dict[str, np.ndarray]:
        """The values that `combine` takes."""
        cells = self.panel.cells if cells is None else cells
        values = self.without_groups(draws, cells)
        for term in self.levels.terms:
            if own := cells.get(term.part.name):
                level = own.level[..., term.column].astype(int)
                level = level[0] if level.ndim == 3 else level  # all draws have the same
                effects = draws.theta[:, term.at.start + level] * own.factor[..., term.column]
                values[term.part.name] = values[term.part.name] + effects
        return values

    def without_groups(self, draws: Draws, cells: Cells) -> dict[str, np.ndarray]:
        """`predictors`, but for the effects of groups, which `draws` need not hold."""
        values = {name: np.atleast_3d(getattr(draws, name)) for name in self.latent}
        for name, segment in self.parameters.segments.items():
            if segment.is_constant:
                values[name] = draws.theta[:, segment.at, None]
            elif name in cells:
                values[name] = _predictor(cells[name], draws.theta[:, segment.at])
        return values

    def new_units(self, theta: np.ndarray, units: int, rng: np.random.Generator) -> Draws:
        """Draws for units of which nothing is known."""
        shape = (len(theta), units)
        effect = self.parameters.sigma(theta)[:, None] * rng.normal(size=shape)
        p01, p10 = (rng.beta(a, b, shape) for a, b in self.priors.shapes)
        return Draws(theta, effect, p01, p10)

    def a_period_on(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """Move each unit's level by one step, if it wanders."""
        if not self.spec.wander:
            return draws
        sigma, rho = self.parameters.sigma(draws.theta), self.parameters.rho(draws.theta)
        steps = (sigma * np.sqrt(1 - rho**2))[:, None] * rng.normal(size=draws.unit_effect.shape)
        return draws._replace(unit_effect=rho[:, None] * draws.unit_effect + steps)
