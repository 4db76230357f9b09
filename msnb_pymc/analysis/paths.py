"""Whole paths of states."""

import numpy as np
import pandas as pd

from ..errors import InputError, check_whole
from ..inference.fit import Fit
from ..inference.tables import cell_table
from ..kernels import emission, markov
from ..models import units


def paths(fit: Fit, draws: int = 0) -> pd.DataFrame:
    """The most probable path of states, and sampled ones, in the rows of `Fit.states`.

    ``viterbi`` is 1 in the count state, with every continuous parameter at its posterior mean.
    ``path_1``, ``path_2``, ... are `draws` exact draws from the joint posterior.
    """
    check_whole("draws", draws, 0, 10_000)
    model, posterior = fit._model, fit._posterior
    if not posterior.is_point and draws > len(posterior.theta):
        raise InputError(f"The fit has only {len(posterior.theta):,} draws.")
    log_rate, alpha, chain = model.process(posterior.means())
    emitted = emission.log_emission(model.coded, log_rate, alpha)
    found, rng = [markov.viterbi(chain, emitted, model.start)[0]], posterior.rng(9)
    for chunk in posterior.draws(draws, "Paths"):
        found += list(units.sample_paths(model, chunk, rng))
    names = ["viterbi", *(f"path_{i + 1}" for i in range(draws))]
    return cell_table(
        model.panel, {n: path.astype(np.int8) for n, path in zip(names, found, strict=True)}
    )
