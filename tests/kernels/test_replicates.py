import numpy as np
import pytest
import support
from scipy import stats
from support import VARIANTS, panel

from msnb_pymc.kernels import replicates
from msnb_pymc.maths import emission, markov
from msnb_pymc.models import per_unit
from msnb_pymc.models.simulating import simulation


@pytest.mark.parametrize("variant", ["msnb", "covariate", "zinb-tau+ri"])
def test_paths_are_those_of_the_plain_form(variant):
    data = panel(variant, 30, 7).drop([0, 9, 10, 24])
    model = support.model_of(data, "y ~ x + lag(y)", **VARIANTS[variant][0])
    rng = np.random.default_rng(0)
    draws = model.new_units(rng.normal(0, 0.5, (20, model.parameters.size)), 30, rng)
    process, run = per_unit.run_filter(model, draws)
    plain = markov.sample_paths(process.chain, run, np.random.default_rng(1))
    assert (per_unit.sample_paths(model, draws, np.random.default_rng(1)) == plain).all()


@pytest.mark.parametrize("level", [-1.0, 3.0])
def test_pearson_statistics_are_those_of_simulated_panels(level):
    model = support.model_of(panel("covariate", 4, 6).drop([0, 9]), transitions="w")
    rng = np.random.default_rng(0)
    draws = model.new_units(np.array([[level, 0.5, -1, 0.5, -1, 0.3, -1]]), 4, rng)
    log_rate, alpha, chain = model.process(draws)
    rate, alpha = np.exp(log_rate[0]), np.full((4, 6), alpha.item())
    mean, variance = emission.moments(0.5, rate, alpha)
    weight = model.panel.observed / variance
    ours = replicates.pearson_statistics(
        rng, 5000, model.start, rate, alpha, per_unit.compacted(chain), mean, weight
    )
    counts = simulation.replicate_counts(model, draws.repeated(5000), rng)[0]
    theirs = (counts - model.panel.at_rows(mean)) ** 2 @ model.panel.at_rows(weight)
    assert stats.ks_2samp(ours.round(8), theirs.round(8)).pvalue > 0.01
