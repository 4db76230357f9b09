"""A fitted model."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import display, files
from ..errors import InputError, plural, warn
from ..models.model import Model
from . import storage, tables
from .posterior import Posterior
from .result import Estimate, from_posterior
from .summary import diagnose, tabulate

_MOST_UNIT_DRAWS = 2 * 10**7


class Fit:
    """The result of `msnb_pymc.fit`, `msnb_pymc.load` or `Fit.from_pymc`.

    Attributes
    ----------
    warnings : list of str
        What was skipped in the data, and every reason to doubt the fit, in plain words.
    """

    def __init__(self, model: Model, estimate: Estimate, warnings: list[str] | None = None) -> None:
        self._model, self._estimate = model, estimate
        self._posterior = Posterior(model, estimate, estimate.info["seed"])
        if warnings is None:
            warnings = list(diagnose(model, estimate, self._summary))
        self.warnings = warnings

    @classmethod
    def from_pymc(cls, model: Any, idata: xr.DataTree) -> "Fit":
        """Make a fit of what ``pm.sample`` returned for a model from one of the factories."""
        from ..models.graph import origin

        bound = origin(model)
        estimate = from_posterior(bound, idata, {"seed": 0, "seconds": None})
        seen = idata["observed_data"].get("y") if "observed_data" in idata.children else None
        if seen is not None and not np.array_equal(seen, bound.panel.counts):
            raise InputError("These draws were made on other counts than the model's.")
        fit = cls(bound, estimate)
        warn(fit.warnings[len(list(bound.warnings())) :])
        return fit

    @property
    def model(self) -> str:
        """The model's name, such as ``"msnb"``."""
        return self._model.spec.model

    @property
    def method(self) -> str:
        """``"mcmc"`` or ``"mle"``."""
        return "mle" if self._posterior.is_point else "mcmc"

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return tabulate(self._model, self._estimate)

    def summary(self) -> pd.DataFrame:
        """A row for each parameter, in the user's units.

        ``estimate`` is the posterior mean or the maximum-likelihood estimate, with its ``sd`` and
        an equal-tailed 95% interval (``lower``, ``upper``). MCMC adds ``rhat`` and bulk ``ess``.
        What the data do not determine under maximum likelihood is NaN.
        """
        return self._summary.copy()

    @cached_property
    def _state_grid(self) -> np.ndarray:
        return self._posterior.state_probabilities()

    def states(self) -> pd.DataFrame:
        """``p_count_state``, P(count state | Y), for each unit from its first count onwards.

        Gaps are included, with an empty ``count``.
        """
        return tables.cell_table(self._model.panel, {"p_count_state": self._state_grid})

    @cached_property
    def _units(self) -> pd.DataFrame:
        return tables.unit_table(self._posterior, self._state_grid)

    def units(self) -> pd.DataFrame:
        """A row for each unit: posterior means, with ``_lower`` and ``_upper`` 95% bounds.

        ``p01`` and ``p10`` are the transition probabilities and ``p1_bar`` is the long-run
        probability of the count state, p01 / (p01 + p10). ``p1_bar_of_means`` is that ratio of
        the two means, which is what the paper prints. ``mean_rate`` is the long-run mean count a
        period. What varies over time is averaged over the unit's observed periods.
        ``category`` is the paper's: always count, likely zero, uncertain or mixed.
        """
        return self._units.copy()

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws for ArviZ, in the user's units; for maximum likelihood, the one estimate.

        Up to 20 million draws x units it also has what was integrated out (``p01``, ``p10``,
        ``unit_effect``) and each unit's integrated ``log_likelihood``.
        """
        groups, posterior = storage.base_groups(self._model, self._estimate), self._posterior
        spec, units, size = self._model.spec, self._model.panel.units, len(posterior.theta)
        if not posterior.is_point and size * len(units) <= _MOST_UNIT_DRAWS:
            coords = {**groups["sample_stats"].coords, "unit": units.to_numpy()}

            def by_unit(values: np.ndarray) -> xr.DataArray:
                shaped = values.reshape(*self._estimate.theta.shape[:2], -1)
                return xr.DataArray(shaped, coords, ("chain", "draw", "unit"))

            draws = posterior.all_draws(size, "Per-unit draws")
            extra = {"p01": draws.p01, "p10": draws.p10} if spec.per_unit else {}
            extra |= {"unit_effect": draws.effect} if spec.random_intercept else {}
            groups["posterior"].update({name: by_unit(values) for name, values in extra.items()})
            pointwise = posterior.log_likelihood(posterior.theta, by_unit=True)
            groups["log_likelihood"] = xr.Dataset({"y": by_unit(pointwise)})
        return xr.DataTree.from_dict(groups)

    def to_dict(self) -> dict[str, Any]:
        """What ``fit --json`` prints. A figure that does not exist is None."""
        panel, info, spec = self._model.panel, self._estimate.info, self._model.spec
        rows = int(panel.observed.sum())
        out = {
            "model": self.model,
            "method": self.method,
            "formula": spec.formula,
            "simulated": info.get("simulated", False),
            "rows": rows,
            "units": len(panel.units),
            "periods": panel.counts.shape[1],
            "warnings": list(self.warnings),
            "parameters": display.json_ready(self._summary.to_dict("index")),
            "seed": info["seed"],
        }
        if self.method == "mcmc":
            divergences = int(np.sum(self._estimate.stats.get("diverging", 0)))
            return out | {"divergences": divergences, "seconds": {"sampling": info["seconds"]}}
        deviance, size = -2 * info["log_likelihood"], self._model.parameters.size
        return out | {
            "log_likelihood": info["log_likelihood"],
            "aic": deviance + 2 * size,
            "bic": deviance + size * math.log(rows),
            "converged": info["converged"],
            "seconds": {"optimising": info["seconds"]},
        }

    def _bytes(self) -> bytes:
        return storage.to_bytes(storage.Record(self._model, self._estimate, self.warnings))

    def save(self, path: files.PathLike) -> None:
        """Write the fit and the columns it used as netCDF, whole or not at all."""
        files.write(path, self._bytes())

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._model, self._estimate, self.warnings)

    def _size(self) -> str:
        observed = self._model.panel.observed
        sizes = zip(
            (int(observed.sum()), *observed.shape), ("count", "unit", "period"), strict=True
        )
        return ", ".join(plural(*size) for size in sizes)

    def _heading(self) -> str:
        method = "MCMC" if self.method == "mcmc" else "maximum likelihood"
        origin = " (simulated data)" * self.to_dict()["simulated"]
        return f"{self._model.spec.title} by {method}: {self._size()}{origin}"

    def _footing(self) -> str:
        facts = self.to_dict()
        if self.method == "mle":
            return "Log-likelihood {log_likelihood:.2f}, AIC {aic:.2f}, BIC {bic:.2f}.".format(
                **facts
            )
        chains, draws = self._estimate.theta.shape[:2]
        return (
            f"{plural(chains, 'chain')} of {draws:,} draws, "
            f"{plural(facts['divergences'], 'divergence')}. Intervals are 95%, equal-tailed."
        )

    def __repr__(self) -> str:
        return display.for_console(self._heading(), self._summary, [self._footing()])

    def _repr_html_(self) -> str:
        return display.as_html(self._heading(), self._summary, [self._footing(), *self.warnings])


def load(path: files.PathLike) -> Fit:
    """Open a fit written by `Fit.save` or ``--out``. It needs no data file and runs no code."""
    record = storage.read(path)
    warn(storage.outdated(record))
    return Fit(*record)
