"""A fitted model as users see it: the public face of a `Posterior`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ... import display, files
from ...errors import InputError
from ...models.model import Model
from ...notes import Kind, Note, issue, with_notes
from .. import budget
from ..estimate import Estimate, from_posterior
from . import arviz_groups, description, replicates, storage, tables
from .group_table import group_table
from .posterior import Posterior


class Fit:
    """The result of `msnb_pymc.fit`, `msnb_pymc.load` or `Fit.from_pymc`.

    Attributes
    ----------
    warnings : list of str
        What was skipped in the data, and every reason to doubt the fit, in plain words.
    """

    def __init__(
        self, model: Model, estimate: Estimate, warnings: list[Note] | None = None
    ) -> None:
        self._posterior = Posterior(model, estimate, warnings)
        self.warnings: list[str] = list(map(str, self._posterior.notes))

    @classmethod
    def from_pymc(cls, model: Any, idata: xr.DataTree) -> "Fit":
        """Make a fit of what ``pm.sample`` returned for a model from one of the factories."""
        from ...models.pymc_form.graph import origin

        bound = origin(model)
        estimate = from_posterior(bound, idata, {"seed": 0, "seconds": None})
        seen = idata["observed_data"].get("y") if "observed_data" in idata.children else None
        if seen is not None and not np.array_equal(seen, bound.panel.counts):
            raise InputError("These draws were made on other counts than the model's.")
        fit = cls(bound, estimate)
        said_by_the_factory = (Kind.DATA, Kind.UNINFORMED)
        issue(note for note in notes_of(fit) if note.kind not in said_by_the_factory)
        return fit

    @property
    def model(self) -> str:
        """The model's name, such as ``"msnb"``."""
        return self._posterior.model.spec.model

    @property
    def method(self) -> str:
        """``"mcmc"``, ``"mle"`` or ``"map"``."""
        return self._posterior.method

    def summary(self) -> pd.DataFrame:
        """A row for each parameter, in the user's units.

        ``estimate`` is the posterior mean or the maximum-likelihood estimate, with its ``sd`` and
        an equal-tailed 95% interval (``lower``, ``upper``). MCMC adds ``rhat`` and bulk ``ess``.
        What the data do not determine under maximum likelihood is NaN.
        """
        return self._posterior.summary.copy()

    def states(self) -> pd.DataFrame:
        """``p_count_state``, P(count state | Y), for each unit from its first count onwards.

        Gaps are included, with an empty ``count``. A level that wanders has its mean here too, as
        ``unit_effect``.
        """
        posterior = self._posterior
        values = {"p_count_state": posterior.states}
        if posterior.model.spec.wander:
            values["unit_effect"] = posterior.means.unit_effect[0]
        table = tables.cell_table(posterior.model, values)
        return with_notes(table, [] if posterior.is_point else posterior.shortfall(budget.STATES))

    @cached_property
    def _units(self) -> pd.DataFrame:
        return tables.unit_table(self._posterior)

    def units(self) -> pd.DataFrame:
        """A row for each unit: posterior means, with ``_lower`` and ``_upper`` 95% bounds.

        ``p01`` and ``p10`` are the transition probabilities and ``p1_bar`` is the long-run
        probability of the count state, p01 / (p01 + p10). ``p1_bar_of_means`` is that ratio of
        the two means, which is what the paper prints. ``mean_rate`` is the long-run mean count a
        period. What varies over time is averaged over the unit's observed periods.
        ``category`` is the paper's: always count, likely zero, uncertain or mixed.
        A ``unit_effect`` that wanders is that of the unit's last period with a count.
        One series with no chain and no lag has a row for each of its own.
        """
        posterior = self._posterior
        table = tables.row_table(posterior) if posterior.model.is_of_rows else self._units.copy()
        return with_notes(table, posterior.shortfall(budget.units(posterior.model)))

    def groups(self) -> pd.DataFrame:
        """A row for each ``level`` of each group ``term``, and for each unit's random intercept.

        ``estimate`` is the mean of the level's effect on its part's log-rate or logit, or on the
        slope there, with a 95% interval (``lower``, ``upper``) that allows for the uncertainty of
        the coefficients. ``rows`` is how many counts the level has.
        """
        with_units = "unit_effect" in self._posterior.model.latent
        return group_table(self._posterior, self._units if with_units else None)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws for ArviZ, in the user's units; for maximum likelihood, the one estimate.

        Up to 20 million draws x units it also has what was integrated out (``p01``, ``p10``,
        ``unit_effect``) and each unit's integrated ``log_likelihood``. If a lag, an empty cell or
        `where` leaves out some of a unit's counts, that is by count, so ArviZ refuses to compare it
        with a fit of more or fewer. It checks nothing else; `msnb_pymc.compare` checks the counts.
        """
        return arviz_groups.inference_data(self._posterior)

    def sample_posterior_predictive(
        self, *, seed: int | None = None, draws: int | None = None
    ) -> xr.DataTree:
        """A tree like `idata`, with a ``posterior_predictive`` group for ArviZ's checks.

        Each draw replicates the counts that were fitted. States and counts are new, and lags and
        spread read the new counts. Each unit keeps its own ``unit_effect``, ``p01`` and ``p10``.
        A point estimate is replicated as it stands, without its uncertainty.

        Here ``y`` and ``observed_data`` are by ``row`` of the table, with ``unit`` and ``period``
        as coordinates, and have no unobserved cell.

        Give `idata` to ``az.loo`` and ``az.compare``. This tree has a ``log_likelihood``, by row,
        only where LOO-PIT is valid: with no chain, random intercept or lagged count.
        Give ArviZ's PIT plots ``method="prit_c"``: their default rejects true models of low counts.
        LOO-PIT also needs all draws: one count above its every replicate can distort the plot.

        Parameters
        ----------
        seed
            The same fit and seed give the same replicates, and so does each call without one.
        draws
            How many to keep of each chain, evenly spaced: by default all, or 1,000 replicates of
            a point estimate, as far as 100 million draws x counts allow.
        """
        return replicates.with_replicates(self._posterior, seed, draws)

    def to_dict(self) -> dict[str, Any]:
        """What ``fit --json`` prints. A figure that does not exist is None."""
        return description.facts(self._posterior) | {"warnings": list(self.warnings)}

    def save(self, path: files.PathLike) -> None:
        """Write the fit and the columns it used as netCDF, whole or not at all."""
        files.write(path, as_bytes(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._posterior.model, self._posterior.estimate, notes_of(self))

    def _shown(self, *more: str) -> tuple[str, pd.DataFrame, list[str]]:
        posterior = self._posterior
        notes = [description.footing(posterior), *more]
        table = posterior.summary
        if table.empty:  # a published SPF has only its equations to show
            spec = posterior.model.spec
            table = pd.DataFrame({"as given": {"formula": spec.formula, **spec.terms}})
        return description.heading(posterior), table, notes

    def __repr__(self) -> str:
        return display.for_console(*self._shown())

    def _repr_html_(self) -> str:
        return display.as_html(*self._shown(*self.warnings))


def posterior_of(fit: Fit) -> Posterior:
    """What is behind the public face."""
    if not isinstance(fit, Fit):
        raise InputError(f"Expected a fit from msnb_pymc.fit or load, not {type(fit).__name__}.")
    return fit._posterior


def notes_of(fit: Fit) -> list[Note]:
    """Its warnings with their kinds. More may have been added to them since the fit."""
    known: dict[str, Note] = {note: note for note in posterior_of(fit).notes}
    return [known.get(text) or Note(Kind.SAVED, text) for text in fit.warnings]


def units_of(fit: Fit) -> pd.DataFrame:
    """`Fit.units`, neither copied nor announced."""
    return fit._units


def as_bytes(fit: Fit) -> bytes:
    posterior = posterior_of(fit)
    return storage.to_bytes(storage.Record(posterior.model, posterior.estimate, notes_of(fit)))


def load(path: files.PathLike) -> Fit:
    """Open a fit written by `Fit.save` or ``--out``. It needs no data file and runs no code."""
    record = storage.read(path)
    issue(storage.outdated(record))
    return Fit(*record)
