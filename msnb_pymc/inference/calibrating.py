"""Calibrating a published safety performance function, as the Highway Safety Manual does."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, listing
from ..formulas.formula import is_offset, parse_formula, term_name
from ..models.binding import bind
from ..models.spec import Spec

KEY = "calibration"  # in `Estimate.info`
_Z = 1.959963984540054


class Calibration(NamedTuple):
    """The factor is the observed crashes over the predicted ones."""

    factor: float
    se: float
    observed: int
    predicted: float
    sites: int

    @classmethod
    def of(cls, info: dict[str, Any]) -> "Calibration | None":
        """Read the one that a fit has recorded, if it was calibrated."""
        return cls(**info[KEY]) if KEY in info else None

    @property
    def interval(self) -> tuple[float, float]:
        """Return its 95% interval, which is symmetric on the log scale."""
        times = float(np.exp(_Z * self.se / self.factor))
        return self.factor / times, self.factor * times

    def __str__(self) -> str:
        lower, upper = self.interval
        return (
            f"The calibration factor is {self.factor:.3f} (standard error {self.se:.3f}, 95% "
            f"interval {lower:.2f} to {upper:.2f}): {self.observed:,} crashes were observed where "
            f"the SPF predicts {self.predicted:,.1f}."
        )


def has_no_coefficients(formula: str, names: list[str]) -> bool:
    """Say whether the formula is all offset, as a published SPF is written."""
    parsed = parse_formula(formula, names)
    return all(map(is_offset, parsed.count)) and not parsed.groups


def calibrated(spec: Spec, data: pd.DataFrame) -> tuple[Spec, Calibration]:
    """Add the log of the factor to the formula's offsets, in place of any intercept.

    The standard error comes from the scatter of the sites' totals, since a site's years are not
    independent. So it does not depend on the published overdispersion.
    """
    formula = parse_formula(spec.formula, map(str, data.columns))
    offsets = tuple(filter(is_offset, formula.count))
    others = [term_name(term) for term in formula.count if term and not is_offset(term)]
    if others or not offsets:
        fault = f"{listing(others)} would be estimated" if others else "this one has no offset"
        raise InputError(
            f"--calibrate scales a published SPF, whose formula is all offset, and {fault}. Write "
            'it like "count ~ 0 + offset(log(aadt * length * 365e-6 * exp(-0.312)))".'
        )
    formula = replace(formula, count=offsets)
    panel = bind(replace(spec, formula=str(formula)), data).panel
    predicted = np.where(panel.observed, np.exp(panel.cells["count"].offset), 0).sum(axis=1)
    observed = panel.counts.clip(0).sum(axis=1)
    factor, sites = float(observed.sum() / predicted.sum()), int(panel.observed.any(axis=1).sum())
    scatter = ((observed - factor * predicted) ** 2).sum() * sites / max(sites - 1, 1)
    se = float(np.sqrt(max(scatter, observed.sum())) / predicted.sum())
    scaled = replace(formula, count=(*offsets, (f"offset(log({factor!r}))",)))
    found = Calibration(factor, se, int(observed.sum()), float(predicted.sum()), sites)
    return replace(spec, formula=str(scaled)), found
