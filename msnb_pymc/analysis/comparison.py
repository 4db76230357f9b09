"""Comparing fits of the same counts."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import display
from ..data.panel import Panel
from ..errors import InputError, warn
from ..inference.batch import run_all
from ..inference.fit import Fit
from ..inference.fitting import merged_warnings
from . import verdict
from .assessment import assess
from .goodness import ONE_SIDED

_VERDICT = ["log_evidence", "log_evidence_se", "elpd_loo", "elpd_loo_se", "pareto_k", "gof_p"]
_PAPER = ["harmonic_mean", "dic"]
_MLE = ["log_likelihood", "aic", "bic"]
_OTHERS = [
    *("harmonic_mean_lower", "harmonic_mean_upper", "dic_integrated", "log_likelihood_mean"),
    *("log_likelihood_mean_lower", "log_likelihood_mean_upper", "log_likelihood_max"),
    *("psrf", "mpsrf", "mean_rate", "sd_rate", "parameters"),
]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    best : str or None
        The model with the highest marginal likelihood; None unless two have a reliable one.
    verdict : list of str
        What the numbers say, in plain words.
    table : DataFrame
        A row for each model; docs/comparing.md defines the columns. Unreliable figures are NaN.
    """

    best: str | None
    verdict: list[str]
    table: pd.DataFrame
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What ``compare --json`` prints."""
        models = display.json_ready(self.table.to_dict("index"))
        return {
            "best": self.best,
            "verdict": self.verdict,
            "models": models,
            "warnings": self.warnings,
        }

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        table = self.table.sort_values(["log_evidence", "bic"], ascending=[False, True])
        mcmc = table["dic"].notna().any()
        shown = (_VERDICT + _PAPER if mcmc else ["gof_p"]) + (_MLE if table["aic"].count() else [])
        notes = [*self.verdict, ONE_SIDED]
        if len(conditional := table.index[table["conditional_on_states"]]):
            notes.append(
                f"harmonic_mean and dic are the paper's figures: for {', '.join(conditional)} they "
                "are conditional on sampled states."
            )
        return "Model comparison", table[shown], notes

    def __repr__(self) -> str:
        return display.for_console(*self._shown())

    def _repr_html_(self) -> str:
        title, table, notes = self._shown()
        return display.as_html(title, table, notes + self.warnings)


def _observations(panel: Panel, by_row: bool) -> pd.DataFrame:
    """The counts used, each with its unit's position, under a key that identifies it."""
    unit, period = panel.row_unit[panel.used], panel.row_period[panel.used]
    keys = [panel.units[unit].astype(str), panel.periods[period].astype(str)]
    index = panel.frame.index[panel.used] if by_row else pd.MultiIndex.from_arrays(keys)
    return pd.DataFrame({"count": panel.at_rows(panel.counts), "unit": unit}, index).sort_index()


def _common_units(fits: Mapping[str, Fit]) -> dict[str, np.ndarray]:
    """For each fit, which common unit each of its own belongs to. Refuses different counts."""
    panels = {name: fit._model.panel for name, fit in fits.items()}
    by_row = any(None in (p.schema.unit, p.schema.period) for p in panels.values())
    seen = {name: _observations(panel, by_row) for name, panel in panels.items()}
    coarsest = min(panels, key=lambda name: len(panels[name].units))
    groups, common = {}, seen[coarsest]
    # A unit whose counts are all given has a likelihood of 1, so any group may take it.
    numbered = np.unique(common["unit"], return_inverse=True)[1]
    for name, own in seen.items():
        if not own["count"].equals(common["count"]):
            raise InputError(
                f"{coarsest} and {name} were fitted to different observations ({len(common):,} and "
                f"{len(own):,} counts), so their likelihoods cannot be compared. Fit them to the "
                "same rows: --where, empty cells and lag() can each drop some."
            )
        groups[name] = np.zeros(len(panels[name].units), dtype=int)
        groups[name][own["unit"]] = numbered
        if (groups[name][own["unit"]] != numbered).any():
            raise InputError(f"{coarsest} and {name} divide the counts into different units.")
    return groups


def compare_quietly(
    fits: Mapping[str, Fit], executor: Executor | None = None, test_fit: bool = True
) -> Comparison:
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise InputError('compare takes fits by name, such as {"msnb": fit, "nb": other}.')
    groups = _common_units(fits)
    jobs = {name: (fit, groups[name], test_fit) for name, fit in fits.items()}
    outcomes = run_all(assess, jobs, executor, "Assessing")
    results, specs = outcomes.results, {name: fit._model.spec for name, fit in fits.items()}
    table = pd.DataFrame.from_dict({name: one.figures for name, one in results.items()}, "index")
    table = table.reindex(index=list(fits), columns=_VERDICT + _PAPER + _MLE + _OTHERS).astype(
        float
    )
    table["conditional_on_states"] = [specs[n].switches and fits[n].method == "mcmc" for n in fits]
    pointwise = {name: one.pointwise for name, one in results.items() if one.pointwise is not None}
    notes = [f"{name}: {note}" for name, one in results.items() for note in one.notes]
    changes = {name: one.evidence_changes for name, one in results.items()}
    return Comparison(
        verdict.best_model(table),
        list(verdict.sentences(table, pointwise, specs, changes)),
        table.rename_axis("model"),
        [*merged_warnings(fits), *outcomes.warnings, *notes],
    )


def compare(fits: Mapping[str, Fit], *, executor: Executor | None = None) -> Comparison:
    """Say which of several fits to the same counts the data support.

    The verdict follows the marginal likelihood and is checked against leave-one-unit-out
    prediction, both with states and per-unit quantities integrated out. The paper's own figures
    are given beside them. Maximum-likelihood fits get AIC and BIC, and no verdict.

    Raises
    ------
    InputError
        If the fits were made on different observations.
    """
    result = compare_quietly(fits, executor)
    warn(result.warnings[len(merged_warnings(fits)) :])
    return result
