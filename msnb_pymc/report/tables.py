"""The paper's Tables 1 and 2, for any fits."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..analysis.comparing.comparison import Comparison
from ..display import BLANK, number
from ..inference.results.description import is_simulated
from ..inference.results.fit import Fit, posterior_of
from ..models.parts import Part

# Label, column of the comparison, and whether it is conditional on states for a switching model.
_MERITS = (
    ("Mean rate λ in the count state", "mean_rate", False),
    ("Mean sd of a count in that state", "sd_rate", False),
    ("Shared parameters", "parameters", False),
    ("Log-likelihood at the maximum", "log_likelihood", False),
    ("AIC", "aic", False),
    ("BIC", "bic", False),
    ("Log-likelihood, posterior mean", "log_likelihood_mean", True),
    ("Log-likelihood, highest sampled", "log_likelihood_max", True),
    ("Log marginal likelihood, harmonic mean", "harmonic_mean", True),
    ("DIC", "dic", True),
    ("DIC, states integrated out", "dic_integrated", False),
    ("Log marginal likelihood, bridge sampling", "log_evidence", False),
    ("LOO, leaving out units", "elpd_loo", False),
    ("Goodness-of-fit p-value (χ²)", "gof_p", False),
    ("Largest PSRF", "psrf", False),
    ("MPSRF", "mpsrf", False),
)
CONDITIONAL = (
    "† Conditional on sampled states, as in the paper. Such a figure flatters the model and cannot "
    "be compared with those beside it."
)


class Titled(NamedTuple):
    title: str
    table: pd.DataFrame
    notes: list[str]


def _with_interval(values: pd.Series, centre: str, prefix: str, column: str = "") -> str:
    text = number(float(values[centre]), column)
    if text != BLANK and np.isfinite(values.get(f"{prefix}lower", np.nan)):
        low, high = (number(float(values[prefix + end]), column) for end in ("lower", "upper"))
        return f"{text} [{low}, {high}]"
    if text != BLANK and f"{prefix}se" in values:
        return f"{text} ± {values[f'{prefix}se']:.2f}"
    return text


def _column_title(name: str, fit: Fit) -> str:
    return name if fit.method.upper() in name else f"{name} ({fit.method.upper()})"


def _rank(part: Part) -> tuple[bool, float]:
    """The count state's parts come first, in the order of their places."""
    return part.in_chain, np.inf if part.place is None else part.place * (part.source is None)


def estimates(fits: Mapping[str, Fit], comparison: Comparison) -> Titled:
    rank: dict[str, tuple[bool, float]] = {}
    columns = {}
    for name, fit in fits.items():
        parameters, figures = posterior_of(fit).model.parameters, comparison.table.loc[name]
        rank |= zip(parameters.names, map(_rank, parameters.parts), strict=True)
        cells = {
            key: _with_interval(row, "estimate", "")
            for key, row in posterior_of(fit).summary.iterrows()
        }
        for label, column, conditional in _MERITS:
            if (text := _with_interval(figures, column, f"{column}_", column)) != BLANK:
                is_marked = conditional and figures["conditional_on_states"]
                cells[label] = f"{text}†" if is_marked else text
        columns[_column_title(name, fit)] = cells
    order = [*sorted(rank, key=rank.__getitem__), *(label for label, *_ in _MERITS)]
    table = (
        pd.DataFrame(columns).reindex(list(dict.fromkeys(order))).dropna(how="all").fillna(BLANK)
    )
    notes = ["Intervals are 95%: confidence (MLE), credible (MCMC) or bootstrap (harmonic mean)."]
    if comparison.table["conditional_on_states"].any():
        notes.append(CONDITIONAL)
    return Titled(
        "Table 1. Estimates and figures of merit",
        table.rename_axis("quantity"),
        notes + _origin(fits),
    )


def _origin(fits: Mapping[str, Fit]) -> list[str]:
    if any(is_simulated(posterior_of(fit)) for fit in fits.values()):
        return ["The data are simulated."]
    return []


def covariates(fits: Mapping[str, Fit]) -> Titled:
    rows = {}
    for fit in fits.values():
        panel = posterior_of(fit).model.panel
        values = {panel.schema.response: panel.counts[panel.observed]}
        for part, design in panel.schema.designs.items():
            natural = panel.cells[part].matrix[panel.observed] * design.scale + design.centre
            natural[np.abs(natural) < 1e-12 * design.scale] = 0  # rounding, from the scaling
            values |= zip(design.names, natural.T, strict=True)
            values |= {f.name: f.values(panel.frame[panel.used]) for f in design.offsets}
        for name, column in values.items():
            rows[name] = [column.mean(), column.std(ddof=1), *np.quantile(column, (0, 0.5, 1))]
    rows.pop("Intercept", None)
    table = pd.DataFrame.from_dict(
        rows, "index", columns=["mean", "sd", "minimum", "median", "maximum"]
    )
    return Titled(
        "Table 2. The variables, over the counts used", table.rename_axis("variable"), _origin(fits)
    )
