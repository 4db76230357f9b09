"""The built-in example: simulated crashes on 335 highway segments over five years.

The paper's Indiana data are not public. Covariates here are drawn to resemble its Table 2, and
counts come from the MSNB column of its Table 1, with per-segment p01 and p10 drawn uniformly.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from ... import limits
from .. import rules
from ..spec import MODELS
from .synthetic import simulate

LABEL = (
    "simulated example (335 segments × 5 years, after Malyshkina and Mannering's Tables 1 and 2)"
)
KEYS: dict[str, Any] = {"unit": "segment", "period": "year"}
# Table 1's MCMC columns: ZINB-τ, ZINB-γ, MSNB.
_TABLE_1 = {
    "Intercept": (-15.2, -11.6, -17.3),
    "i70_i164": (-0.685, -0.715, -0.734),
    "pqi": (-0.0122, -0.0143, -0.0163),
    "log(length)": (0.791, 0.939, 0.887),
    "ramps": (0.227, 0.304, 0.317),
    "lanes": (None, None, 1.19),
    "median_depressed": (0.183, 0.202, None),
    "median_barrier": (-1.43, None, -1.69),
    "narrow_shoulder": (0.323, 0.437, 0.374),
    "outside_shoulder": (-0.0478, -0.0532, -0.0537),
    "no_outside_barrier": (None, -0.245, -0.264),
    "aadt": (-4.14e-5, -1.91e-5, -3.78e-5),
    "log(aadt)": (1.91, 1.52, 1.95),
    "bridges": (None, None, -0.0214),
    "curvature": (-0.141, -0.138, -0.106),
    "trucks": (1.23, 1.32, 1.29),
    "grade_changes": (0.0562, None, None),
    "alpha": (0.150, 0.142, 0.114),
    "tau": (-1.73, None, None),
    "zero:Intercept": (None, 26.5, None),
    "zero:log(length)": (None, -1.4, None),
    "zero:median_barrier": (None, 4.16, None),
    "zero:aadt": (None, 10.5e-5, None),
    "zero:log(aadt)": (None, -3.28, None),
}


def paper_model(model: str) -> tuple[str, dict[str, float]]:
    """The formula and estimates in Table 1. NB, which it leaves out, takes MSNB's count state."""
    kind = MODELS[model]
    column = {rules.TIED_TO_RATE: 0, rules.INFLATED: 1}.get(kind.rule, 2)
    values = {name: value for name, row in _TABLE_1.items() if (value := row[column]) is not None}
    if not kind.dispersed:
        del values["alpha"]
    terms = [name for name in values if name not in ("alpha", "tau") and "Intercept" not in name]
    count = " + ".join(term for term in terms if ":" not in term)
    zero = " + ".join(term.removeprefix("zero:") for term in terms if ":" in term)
    return f"crashes ~ {count} | {zero}" if zero else f"crashes ~ {count}", values


FORMULA = paper_model("msnb")[0]


def covariates(rng: np.random.Generator, segments: int = 335, years: int = 5) -> pd.DataFrame:
    """Means, spreads and ranges after Table 2. Busy segments are short, with the barriers."""
    limits.check("cells", segments * years, limits.PANEL_CELLS, "Simulate a smaller panel.")

    def quantiles() -> np.ndarray:
        return (rng.permutation(segments) + 0.5) / segments

    def spread(mean: float, sd: float, low: float, high: float, at: Any = None) -> np.ndarray:
        m, v = (mean - low) / (high - low), (sd / (high - low)) ** 2
        size = m * (1 - m) / v - 1
        at = quantiles() if at is None else at
        return low + (high - low) * betaincinv(m * size, (1 - m) * size, at)

    def among_busiest(share: float) -> np.ndarray:
        return (urban > np.quantile(urban, 1 - share)).astype(int)

    busy = quantiles()
    urban = busy + rng.normal(0, 0.08, segments)
    rural = ((rng.normal(0, 1.0, segments) - busy).argsort().argsort() + 0.5) / segments
    barrier = among_busiest(0.161)
    table = pd.DataFrame(
        {
            "segment": np.arange(1, segments + 1),
            "i70_i164": (quantiles() < 0.155).astype(int),
            "pqi": spread(88.6, 5.8, 69, 98.5),
            "length": np.exp(spread(-0.901, 1.22, -4.71, 2.44, rural)).round(3),
            "ramps": spread(0.138, 0.408, 0, 3.27).round(3),
            "lanes": 2 + among_busiest(0.09),
            "median_depressed": ((quantiles() < 0.63 / 0.839) & (barrier == 0)).astype(int),
            "median_barrier": barrier,
            "narrow_shoulder": (quantiles() < 0.696).astype(int),
            "outside_shoulder": spread(11.3, 1.74, 6.2, 21.8).round(1),
            "no_outside_barrier": (quantiles() < 0.83).astype(int),
            "aadt": np.exp(spread(10.04, 0.66, 9.2, 11.85, busy)),
            "bridges": spread(1.76, 8.14, 0, 124).round(2),
            "curvature": spread(0.65, 0.632, 0, 2.26).round(3),
            "trucks": spread(0.0859, 0.0678, 0.00975, 0.322).round(4),
            "grade_changes": rng.negative_binomial(0.9, 0.633, segments).clip(max=6),
        }
    )
    table = table.loc[table.index.repeat(years)].reset_index(drop=True)
    step = np.tile(np.arange(years), segments)
    table.insert(1, "year", 1995 + step)
    growth = np.exp(0.08 * (step / max(years - 1, 1) - 0.5) + rng.normal(0, 0.01, len(table)))
    table["aadt"] = (table["aadt"] * growth).round().astype(int)
    table["pqi"] = (table["pqi"] + rng.normal(0, 1.4, len(table))).clip(69, 98.5).round(1)
    return table


def example(seed: int = 0) -> pd.DataFrame:
    """Simulate crashes on 335 road segments over 5 years, after the paper's Tables 1 and 2.

    Parameters
    ----------
    seed : int, default 0
        The seed of the simulation.

    Returns
    -------
    DataFrame
        A row for each ``segment`` and ``year``, with the ``crashes``, their covariates, and the
        true ``count_state``. ``attrs["formula"]`` is the formula that made the counts.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> len(ms.example())
    1675
    """
    rng = np.random.default_rng(seed)
    roads, truth = covariates(rng), paper_model("msnb")[1]
    table = simulate(FORMULA, roads, truth, seed=int(rng.integers(2**32)), **KEYS)
    table.attrs["formula"] = FORMULA
    return table
