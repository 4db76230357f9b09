"""Comparing fits of the same counts."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ... import display
from ...errors import InputError
from ...inference.batch import run_all
from ...inference.fitting import notes_of_all
from ...inference.results.fit import Fit, posterior_of
from ...notes import issue
from ..checking.chi_square import ONE_SIDED
from . import verdict
from .criteria import assess
from .same_counts import common_units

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
        The model with the highest marginal likelihood. It is None unless two models have a reliable
        one.
    verdict : list of str
        What the figures say, in sentences.
    table : DataFrame
        A row for each model. The manual's page on comparing models defines the columns. Unreliable
        figures are NaN.
    warnings : list of str
        The reasons to doubt the fits or the figures.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> fits = ms.fit_many("crashes ~ log(aadt)", roads, models=["poisson", "nb"], seed=1)
    >>> comparison = ms.compare(fits)
    >>> comparison.table['log_evidence'].idxmax()
    'nb'
    """

    best: str | None
    verdict: list[str]
    table: pd.DataFrame
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``msnb-pymc compare --json`` prints it.

        Returns
        -------
        dict
            Plain values, with None for a figure that does not exist.

        Examples
        --------
        >>> import msnb_pymc as ms
        >>> roads = ms.example()
        >>> fits = ms.fit_many("crashes ~ log(aadt)", roads, models=["poisson", "nb"], seed=1)
        >>> comparison = ms.compare(fits)
        >>> comparison.to_dict()["best"]
        'nb'
        """
        models = display.json_ready(self.table.to_dict("index"))
        return {
            "best": self.best,
            "verdict": self.verdict,
            "models": models,
            "warnings": self.warnings,
        }

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        table = self.table.sort_values(["log_evidence", "bic"], ascending=[False, True])
        mcmc = table[["dic", "pareto_k"]].notna().any(axis=None)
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


def compare(fits: Mapping[str, Fit], *, executor: Executor | None = None) -> Comparison:
    """Say which of several fits to the same counts the data support.

    The verdict follows the marginal likelihood, and is checked against leave-one-unit-out
    prediction. The paper's own figures are given beside those. Maximum-likelihood fits get AIC and
    BIC, and no verdict.

    Parameters
    ----------
    fits : dict of Fit
        The fits by name, as from `fit_many`.
    executor : concurrent.futures.Executor, optional
        Runs the separate jobs in parallel. The numbers do not depend on it.

    Returns
    -------
    Comparison
        The verdict, and a table of figures.

    Raises
    ------
    InputError
        If the fits were made on different counts.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> fits = ms.fit_many("crashes ~ log(aadt)", roads, models=["poisson", "nb"], seed=1)
    >>> comparison = ms.compare(fits)
    >>> comparison.best
    'nb'
    """
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise InputError('compare takes fits by name, such as {"msnb": fit, "nb": other}.')
    posteriors = {name: posterior_of(fit) for name, fit in fits.items()}
    groups = common_units({name: one.model for name, one in posteriors.items()})
    jobs = {name: (one, groups[name]) for name, one in posteriors.items()}
    outcomes = run_all(assess, jobs, executor, "Assessing")
    results = outcomes.results
    table = pd.DataFrame.from_dict({name: one.figures for name, one in results.items()}, "index")
    table = table.reindex(index=list(fits), columns=_VERDICT + _PAPER + _MLE + _OTHERS).astype(
        float
    )
    table["conditional_on_states"] = [
        one.model.rule.remembers and not one.is_point for one in posteriors.values()
    ]
    sentences = verdict.sentences(
        table,
        pointwise={k: one.pointwise for k, one in results.items() if one.pointwise is not None},
        specs={name: one.model.spec for name, one in posteriors.items()},
        changes={name: one.evidence_changes for name, one in results.items()},
    )
    own = outcomes.notes + [note.about(name) for name, one in results.items() for note in one.notes]
    issue(own)
    return Comparison(
        best=verdict.best_model(table),
        verdict=list(sentences),
        table=table.rename_axis("model"),
        warnings=list(map(str, notes_of_all(fits) + own)),
    )
