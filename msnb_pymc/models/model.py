"""A specification joined to a panel: the one object that inference and analyses work with."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, gammaln

from ..data import columns, habits, keys
from ..data.building import build_panel
from ..data.expression import hide_names
from ..data.formula import Term, is_offset, parse_formula, parse_terms
from ..data.panel import Panel, Roles
from ..data.schema import Cells
from ..errors import InputError
from ..kernels import codes, layout, links, quadrature
from ..kernels.markov import Chain
from ..kernels.regression import Blocks
from .parameters import Parameters
from .priors import Priors
from .spec import Spec

# Up to this many periods, integrating per-unit transition probabilities out gives more effective
# draws a second than sampling them (benchmarks/crossover.py).
LONGEST_INTEGRATED = 16
MOST_SAMPLED_UNITS = 10_000  # beyond this the draws of p01 and p10 would take gigabytes


class Draws(NamedTuple):
    """Values of everything that the counts depend on, besides the states."""

    theta: np.ndarray  # (draw, parameter)
    effect: np.ndarray  # (draw, unit): zeros without a random intercept
    p01: np.ndarray  # (draw, unit): read only if the transition probabilities are per unit
    p10: np.ndarray

    def repeated(self, times: int) -> "Draws":
        return Draws(*(np.repeat(part, times, axis=0) for part in self))


class Process(NamedTuple):
    """What every model comes down to. Arrays broadcast to (draw, unit, period)."""

    log_rate: np.ndarray
    alpha: np.ndarray
    chain: Chain


def _predictor(design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    if design.ndim == 4:  # the covariates differ between draws, through lagged counts
        return np.einsum("sntk,sk->snt", design, coefficients)
    flat = coefficients @ design.reshape(-1, design.shape[-1]).T
    return flat.reshape(len(coefficients), *design.shape[:-1])


class Model:
    def __init__(self, spec: Spec, panel: Panel) -> None:
        self.spec, self.panel = spec, panel
        self.parameters = parameters = Parameters(spec, panel.schema)
        self.priors = Priors(
            spec.priors, parameters.names, parameters.groups, parameters.scales, spec.per_unit
        )
        self.link = {
            "none": links.NONE,
            "tau": links.TAU,
            "gamma": links.GAMMA,
            "markov": links.INTEGRATED if spec.per_unit else links.REGRESSION,
        }[spec.kind.zero_state]

    def __reduce__(self) -> tuple[Any, ...]:
        """Between processes a model travels as its rows; the designs are rebuilt on arrival."""
        return rebind, (self.spec, *self.panel.source(), self.panel.roles)

    def on(self, panel: Panel) -> "Model":
        """The same model on other rows of the same schema."""
        other = copy.copy(self)
        other.panel = panel
        for cached in ("coded", "blocks", "log_factorials", "start", "is_polynomial"):
            vars(other).pop(cached, None)
        return other

    @property
    def samples_transitions(self) -> bool:
        """Whether MCMC samples per-unit p01 and p10, rather than integrating them out."""
        if not self.spec.per_unit or self.spec.integrate is not None:
            return self.spec.integrate is False
        units, periods = self.panel.counts.shape
        return units <= MOST_SAMPLED_UNITS and (
            self.spec.stationary or periods > LONGEST_INTEGRATED
        )

    def nodes(self, fine: bool = False) -> np.ndarray:
        if not self.spec.per_unit:
            return quadrature.NO_NODES
        periods, shapes = self.panel.counts.shape[1], self.priors.shapes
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
        counts, (x, offset, z) = self.coded, self.panel.cells
        periods = counts.shape[1]
        first = x[np.arange(len(x)), self.start.clip(max=periods - 1), None]
        varies = (x != first)[np.arange(periods) >= self.start[:, None]].any(axis=0)
        return Blocks(
            layout.pack(counts, self.start, -1),
            layout.pack(offset, self.start),
            layout.pack(first[..., ~varies], 0 * self.start),
            layout.pack(x[..., varies], self.start),
            layout.pack(z, self.start),
            layout.distinct_counts(counts),
            self.nodes(),
            np.argsort(varies, kind="stable"),
            len(counts),
            self.link,
            self.spec.stationary,
            self.spec.kind.dispersed,
            self.spec.random_intercept,
        )

    @property
    def blocks_without_zero_state(self) -> Blocks:
        return self.blocks._replace(link=links.NONE, z=self.blocks.z[:, :, :0].copy())

    @cached_property
    def log_factorials(self) -> np.ndarray:
        """Each unit's sum of log y!, which the kernels leave out."""
        return gammaln(self.panel.counts.clip(0) + 1).sum(axis=1)

    def process(self, draws: Draws, cells: Cells | None = None) -> Process:
        """Rates and chain on `cells` of shape (unit, period), by default the panel's."""
        x, offset, z = self.panel.cells if cells is None else cells
        theta, get = draws.theta, self.parameters.get
        log_rate = _predictor(x, get(theta, "beta")) + offset + draws.effect[..., None]
        if self.link == links.NONE:
            p01, p10 = np.ones(()), np.zeros(())
        elif self.link == links.INTEGRATED:
            p01, p10 = draws.p01[..., None], draws.p10[..., None]
        elif self.link == links.REGRESSION:
            p01, p10 = (expit(_predictor(z, get(theta, f"beta_{p}"))) for p in ("p01", "p10"))
        else:
            tied = self.link == links.TAU
            zero = (
                get(theta, "tau")[..., None] * log_rate
                if tied
                else _predictor(z, get(theta, "gamma"))
            )
            p01, p10 = expit(-zero), expit(zero)
        first = stationary(p01, p10) if self.spec.stationary else np.full((), 0.5)
        chain = Chain(*(np.broadcast_to(part, log_rate.shape) for part in (p01, p10, first)))
        return Process(log_rate, self.parameters.positive(theta, "alpha")[:, None, None], chain)

    def new_units(self, theta: np.ndarray, units: int, rng: np.random.Generator) -> Draws:
        """Draws for units of which nothing is known."""
        shape = (len(theta), units)
        effect = self.parameters.positive(theta, "sigma_unit")[:, None] * rng.normal(size=shape)
        p01, p10 = (rng.beta(a, b, shape) for a, b in self.priors.shapes)
        return Draws(theta, effect, p01, p10)

    def warnings(self) -> Iterator[str]:
        yield from self.panel.warnings
        schema = self.panel.schema
        for design in schema.designs:
            if schema.unit in design.names:
                yield (
                    f"The id {schema.unit} is fitted as a number in the {design.label}. For an "
                    f"effect of each unit, write (1|{schema.unit}) or C({schema.unit})."
                )
        if self.link != links.NONE and not (self.panel.counts == 0).any():
            yield (
                "There are no zeros in these counts, so nothing informs the zero state. "
                "A model without one (--model nb) suits them."
            )


def stationary(p01: np.ndarray, p10: np.ndarray) -> np.ndarray:
    """The long-run probability of the count state; one half if the chain never moves."""
    return (p01 + 1e-300) / (p01 + p10 + 2e-300)


def bind(
    spec: Spec,
    data: pd.DataFrame,
    known_periods: pd.Series | None = None,
    roles: Roles | None = None,
) -> Model:
    """Check `data` against `spec` and lay it out. See `build_panel` for the other arguments."""
    frame = columns.tidy_frame(data)
    if spec.period_format is None:
        spec = replace(spec, period_format=keys.told_format(spec.period, frame, known_periods))
    strict = roles is None  # rows with roles come from a fit, whose formula keeps its meaning
    formula = parse_formula(spec.formula, frame.columns, strict)
    if strict:
        habits.check_bar(hide_names(spec.formula, frame.columns), spec.unit)
        habits.check_spellings(spec.where or "", frame.columns)
    chain: tuple[tuple[Term, ...], str] | None = None
    if spec.kind.zero_state == "gamma":
        same = tuple(term for term in formula.count if not is_offset(term))
        chain = (same if formula.zero is None else formula.zero, "zero part")
    elif spec.switches and not spec.per_unit:
        text = "1" if spec.transitions == "pooled" else spec.transitions
        try:
            chain = (parse_terms(text, frame.columns, strict), "transitions")
        except InputError as error:
            raise InputError(f"--transitions takes unit, pooled or terms. {error}") from error
    if spec.random_intercept and spec.unit in (None, columns.SERIES):
        raise InputError("A random intercept needs the column that names the units: --unit.")
    panel = build_panel(
        frame,
        formula,
        chain,
        unit=spec.unit,
        period=spec.period,
        where=spec.where,
        period_format=spec.period_format,
        known_periods=known_periods,
        roles=roles,
    )
    if spec.switches and panel.schema.unit is None:
        raise InputError(
            f"{spec.model} follows each unit through time, and a period comes more than once. Name "
            "the units' column with --unit (unit= in Python); or, if this is one series whose "
            f"periods start again each year, give both columns, as in --period year,{spec.period}."
        )
    if panel.observed.sum(axis=1).max() < 2:
        if spec.switches:
            raise InputError(
                f"No unit is observed in more than one period, so {spec.model} has no switching "
                "to learn from. Check --unit and --period, or use --model zinb-gamma."
            )
        if spec.random_intercept and spec.kind.dispersed:
            raise InputError(
                "With one count for each unit, a random intercept cannot be told from alpha. "
                "Leave it out, or use a Poisson model."
            )
    return Model(spec, panel)


def rebind(
    spec: Spec, rows: pd.DataFrame, known_periods: pd.Series | None, roles: Roles | None = None
) -> Model:
    """As `bind`, for rows that have passed `where` and may lack the columns that it reads."""
    bound = bind(replace(spec, where=None), rows, known_periods, roles)
    return Model(replace(bound.spec, where=spec.where), bound.panel)
