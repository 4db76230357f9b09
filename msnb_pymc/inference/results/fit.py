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
    """A fitted model, as `fit`, `load` or `Fit.from_pymc` returns it.

    Attributes
    ----------
    warnings : list of str
        What was skipped in the data, and every reason to doubt the fit.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb", method="mle")
    >>> fit.model, fit.method
    ('nb', 'mle')
    """

    def __init__(
        self, model: Model, estimate: Estimate, warnings: list[Note] | None = None
    ) -> None:
        self._posterior = Posterior(model, estimate, warnings)
        self.warnings: list[str] = list(map(str, self._posterior.notes))

    @classmethod
    def from_pymc(cls, model: Any, idata: xr.DataTree) -> "Fit":
        """Make a fit from the draws of a factory's PyMC model.

        Parameters
        ----------
        model : pymc.Model
            A model from `nb`, `zinb_tau`, `zinb_gamma` or `msnb`.
        idata : xarray.DataTree
            What ``pm.sample`` returned for that model.

        Returns
        -------
        Fit
            A fit that every analysis takes.

        Examples
        --------
        >>> import pymc as pm
        >>> import msnb_pymc as ms
        >>> roads = ms.example()
        >>> model = ms.nb("crashes ~ log(aadt)", roads)
        >>> idata = pm.sample(200, tune=200, model=model, random_seed=1, progressbar=False)
        >>> ms.Fit.from_pymc(model, idata).method
        'mcmc'
        """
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
        """Tabulate the parameters, in the units of the data's columns.

        Returns
        -------
        DataFrame
            A row for each parameter. ``estimate`` is the posterior mean, the mode or the
            maximum-likelihood estimate. ``sd`` is its standard error, and ``lower`` and ``upper``
            bound a 95% interval. MCMC adds ``rhat`` and the bulk ``ess``. What the data do not
            determine is NaN.

        Examples
        --------
        >>> import msnb_pymc as ms
        >>> roads = ms.example()
        >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb", method="mle")
        >>> list(fit.summary())
        ['estimate', 'sd', 'lower', 'upper']
        """
        return self._posterior.summary.copy()

    def states(self) -> pd.DataFrame:
        """Give each count's chance of having come from the count state.

        Returns
        -------
        DataFrame
            A row for each unit and period from the unit's first count on, with ``p_count_state``.
            Gaps have an empty ``count``. With ``wander``, ``unit_effect`` is the unit's level in
            that period.

        Examples
        --------
        >>> import msnb_pymc as ms
        >>> roads = ms.example()
        >>> keys = {"unit": "segment", "period": "year"}
        >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="msnb", method="map", **keys)
        >>> float(fit.states().query("count > 0")["p_count_state"].min())
        1.0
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
        """Give each unit's own estimates.

        What varies over time is averaged over the unit's observed periods. A single series with no
        chain and no lag has a row for each of its counts.

        Returns
        -------
        DataFrame
            A row for each unit, with posterior means and their 95% limits in ``_lower`` and
            ``_upper``. ``p01`` and ``p10`` are the transition probabilities. ``p1_bar`` is the
            long-run chance of the count state, p01 / (p01 + p10), and ``p1_bar_of_means`` is that
            ratio of the two means, as the paper prints it. ``mean_rate`` is the long-run mean count
            in a period, and ``category`` is one of the paper's four. ``unit_effect`` is any random
            intercept, as it was in the unit's last period.

        Examples
        --------
        >>> import msnb_pymc as ms
        >>> roads = ms.example()
        >>> keys = {"unit": "segment", "period": "year"}
        >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="msnb", method="map", **keys)
        >>> len(fit.units())
        335
        """
        posterior = self._posterior
        table = tables.row_table(posterior) if posterior.model.is_of_rows else self._units.copy()
        return with_notes(table, posterior.shortfall(budget.units(posterior.model)))

    def groups(self) -> pd.DataFrame:
        """Give the random effects.

        Returns
        -------
        DataFrame
            A row for each ``level`` of each ``term``, a unit's random intercept included.
            ``estimate`` is the mean effect on the log or logit scale. Its 95% interval, from
            ``lower`` to ``upper``, allows for the uncertainty of the coefficients. ``rows`` is the
            number of the level's counts.

        Examples
        --------
        >>> import msnb_pymc as ms
        >>> roads = ms.example()
        >>> keys = {"unit": "segment", "period": "year"}
        >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb+ri", method="map", **keys)
        >>> len(fit.groups())
        335
        """
        with_units = "unit_effect" in self._posterior.model.latent
        return group_table(self._posterior, self._units if with_units else None)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws as ArviZ takes them, in the units of the data's columns.

        A point estimate is one draw. Unless the panel is very large, the tree also has what was
        integrated out (``p01``, ``p10``, ``unit_effect``) and each unit's ``log_likelihood``. If
        some of a unit's counts are left out, as by a lag, the log-likelihood is by count instead.
        """
        return arviz_groups.inference_data(self._posterior)

    def sample_posterior_predictive(
        self, *, seed: int | None = None, draws: int | None = None
    ) -> xr.DataTree:
        """Replicate the fitted counts, for ArviZ's predictive checks.

        States and counts are drawn anew, and lags read the new counts. Each unit keeps its own
        random intercept and transition probabilities. A point estimate is replicated without its
        uncertainty.

        Give ArviZ's PIT plots ``method="prit_c"`` and all the draws, or they can reject a true
        model of low counts. For ``az.loo`` and ``az.compare``, use `idata`.

        Parameters
        ----------
        seed : int, optional
            The same fit and seed give the same replicates, and so does each call without a seed.
        draws : int, optional
            How many to keep of each chain, evenly spaced. By default all are kept, or 1,000 of a
            point estimate, up to 100 million draws × counts.

        Returns
        -------
        xarray.DataTree
            A tree like `idata`, with a group ``posterior_predictive``. Its ``y`` is by ``row`` of
            the table. It has a ``log_likelihood`` only where LOO-PIT is valid, which is without a
            chain, a random intercept or a lagged count.

        Examples
        --------
        >>> import msnb_pymc as ms
        >>> roads = ms.example()
        >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb", draws=200, seed=1)
        >>> fit.sample_posterior_predictive(draws=10)["posterior_predictive"]["y"].shape
        (4, 10, 1675)
        """
        return replicates.with_replicates(self._posterior, seed, draws)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as ``msnb-pymc fit --json`` prints it.

        Returns
        -------
        dict
            Plain values, with None for a figure that does not exist.

        Examples
        --------
        >>> import msnb_pymc as ms
        >>> roads = ms.example()
        >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb", method="mle")
        >>> fit.to_dict()["rows"]
        1675
        """
        return description.facts(self._posterior) | {"warnings": list(self.warnings)}

    def save(self, path: files.PathLike) -> None:
        """Write the fit, with the columns that it used, as one netCDF file.

        Parameters
        ----------
        path : str or Path
            The file to write. It is written whole or not at all.

        Examples
        --------
        >>> import msnb_pymc as ms
        >>> roads = ms.example()
        >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb", method="mle")
        >>> fit.save("fit.nc")
        """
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
    """Open a saved fit. That needs no data file, and runs no code.

    Parameters
    ----------
    path : str or Path
        A file that `Fit.save` or ``--out`` wrote, in this release or an earlier one.

    Returns
    -------
    Fit
        The fit as it was saved.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb", method="mle")
    >>> fit.save("fit.nc")
    >>> ms.load("fit.nc").model
    'nb'
    """
    record = storage.read(path)
    issue(storage.outdated(record))
    return Fit(*record)
