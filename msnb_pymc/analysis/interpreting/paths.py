"""Whole paths of states."""

import numpy as np
import pandas as pd

from ...errors import InputError, check_whole
from ...inference import budget
from ...inference.results.fit import Fit, posterior_of
from ...inference.results.tables import cell_table
from ...inference.streams import Stream
from ...maths import emission, markov
from ...models import per_unit
from ...notes import with_notes


def paths(fit: Fit, draws: int = 0) -> pd.DataFrame:
    """Give each unit's most probable sequence of states, and sampled ones.

    Parameters
    ----------
    fit : Fit
        A fitted model, from `fit` or `load`.
    draws : int, default 0
        How many sequences to draw from the joint posterior.

    Returns
    -------
    DataFrame
        The rows of `Fit.states`, in which 1 is the count state. ``viterbi`` is the most probable
        sequence, with the parameters at their posterior means. ``path_1``, ``path_2`` and so on are
        the draws.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="msnb", method="map", **keys)
    >>> list(ms.paths(fit, 2))[-3:]
    ['viterbi', 'path_1', 'path_2']
    """
    check_whole("draws", draws, 0, 10_000)
    posterior = posterior_of(fit)
    model = posterior.model
    if not posterior.is_point and draws > len(posterior.theta):
        raise InputError(f"The fit has only {len(posterior.theta):,} draws.")
    log_rate, alpha, chain = model.process(posterior.means)
    emitted = emission.log_emission(model.coded, log_rate, alpha)
    found, rng = [markov.viterbi(chain, emitted, model.start)[0]], posterior.rng(Stream.PATHS)
    for batch in posterior.batches(draws, "Paths"):
        found += list(per_unit.sample_paths(model, batch.draws, rng))
    names = ["viterbi", *(f"path_{i + 1}" for i in range(draws))]
    columns = {name: path.astype(np.int8) for name, path in zip(names, found, strict=True)}
    fewer = posterior.shortfall(budget.MEANS) if model.latent else []
    return with_notes(cell_table(model, columns), fewer)
