"""The errors of an ensemble's forecasts of its own past, which show how errors go together.

Each is from the counts before its origin, with the parameters of the whole fit. Direct members
take no part: their many terms have fitted what units shared, so their errors look independent.
"""

import numpy as np

from ...inference import streams
from ...inference.ensemble import Ensemble, is_direct
from ...inference.results.fit import posterior_of
from ...inference.streams import Stream
from ...models.auto.direct import FURTHEST
from ...panel.panel import Panel
from .copula import Errors, slopes
from .hindcast import Hindcast

ORIGINS, FEW_ORIGINS = 24, 8
_SIMULATIONS, _DRAWS = 40, 100
_WORTH_THREADS = 300  # units; with fewer, threads only wait for each other


def _origins(panels: list[Panel], most: int) -> list[int]:
    """Choose among those from which all can forecast: half evenly, and half where it is busy."""
    is_modelled = np.all([panel.observed.any(axis=0) for panel in panels], axis=0)
    possible = 1 + np.flatnonzero(is_modelled[1:])
    if len(possible) <= most:
        return possible.tolist()
    busy = np.sqrt(1 + panels[0].totals[possible - 1])
    share = (busy + busy.mean()).cumsum()
    marks = share[-1] * (np.arange(most) + 0.5) / most
    return np.unique(possible[np.searchsorted(share, marks)]).tolist()


def past_errors(ensemble: Ensemble, horizon: int, most: int = ORIGINS) -> Errors | None:
    """Use at most `most` origins. Return None if the past is too short for any forecast."""
    panel = ensemble.first.model.panel
    panels = {name: posterior_of(fit).model.panel for name, fit in ensemble.items()}
    names = [name for name in ensemble if panels[name].counts.shape == panel.counts.shape]
    names = [name for name in names if not is_direct(posterior_of(ensemble[name]))] or names
    if not (origins := _origins([panels[name] for name in names], most)):
        return None
    horizon = min(horizon, FURTHEST, panel.counts.shape[1] - origins[0])
    hindcast = Hindcast(
        Ensemble({name: ensemble[name] for name in names}), origins, horizon, most=_SIMULATIONS
    )

    def from_origin(origin: int) -> np.ndarray:
        rng = ensemble.first.rng(Stream.JOINT, origin)
        error, slope = found = np.zeros((2, horizon, len(panel.units)))
        for step, (whole, _) in enumerate(hindcast.forecasts(origin)):
            draws = np.sort(whole.predictive.draw(_DRAWS, rng), axis=0)
            counts = panel.known[whole.units, origin + step]
            error[step, whole.units] = counts.clip(draws[0], draws[-1]) - whole.mean
            slope[step, whole.units] = slopes(draws)
        return found

    if len(panel.units) > _WORTH_THREADS:
        return Errors(*np.stack(list(streams.mapped(from_origin, origins, "The past")), axis=1))
    return Errors(*np.stack([from_origin(origin) for origin in origins], axis=1))
