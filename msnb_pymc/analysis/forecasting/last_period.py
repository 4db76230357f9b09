"""Warnings that the last period's reports may be incomplete."""

from collections.abc import Iterator

import numpy as np

from ...errors import listing, option
from ...inference.results.posterior import Posterior
from ...panel.misreading import collapses
from ...panel.panel import Panel
from .revisions import newest_counts

_LARGE = 30  # a total below which chance alone brings such falls
_STEEP = 0.05  # the share of earlier changes that count as steep falls, such as Sundays'


def in_all_units(panel: Panel) -> Iterator[str]:
    """Warn if the total fell to under two thirds of what even a steep fall would leave."""
    totals = panel.completed_totals[~np.isnan(panel.completed_totals)]
    if len(totals) < 3:
        return
    ratios = (totals[1:-1] + 1) / (totals[:-2] + 1)
    expected = totals[-3:-1].min() * min(1, np.quantile(ratios, _STEEP))
    if expected >= _LARGE and totals[-1] < 2 / 3 * expected:
        yield (
            f"The last period, {panel.periods[-1]}, may be incomplete: its total fell to "
            f"{totals[-1]:,.0f}, after {totals[-3]:,.0f} and {totals[-2]:,.0f}. The forecast takes "
            "that fall as real. If reports are still coming in, give the earlier releases with "
            f"--as-of, or read the file with {option('until', str(panel.periods[-2]))}. A hub's "
            "round then needs --reference-date."
        )


def in_single_units(posterior: Posterior) -> Iterator[str]:
    panel, newest = posterior.model.panel, newest_counts(posterior)
    counts = panel.history
    if newest is not None:
        counts[newest["unit"], newest["period"]] = newest["reported"]
    if not panel.schema.feedback or counts.shape[1] < 2:
        return
    fell = np.flatnonzero(~np.isnan(collapses(counts[:, -1], counts[:, -2])))
    falls = [f"{panel.units[at]} ({counts[at, -2]:.0f} to {counts[at, -1]:.0f})" for at in fell]
    if falls:
        yield (
            f"The last count fell far more than other units' in {listing(falls)}, and the "
            "forecast may follow it down. If such a report is incomplete, leave its cell empty."
        )
