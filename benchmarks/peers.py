"""The same models written by hand in other tools. speed.py runs this; it needs no msnb_pymc.

Each gets standardised columns, the same priors, 4 chains of 1,000 draws on the same cores, and its
tool's usual warm-up. Compilation is left out of the time.
"""

import json
import sys
import time
from typing import Any

import numpy as np


def run_nutpie(model: Any, seed: int) -> tuple[Any, float]:
    import nutpie

    compiled = nutpie.compile_pymc_model(model)
    began = time.perf_counter()
    trace = nutpie.sample(compiled, chains=4, seed=seed, progress_bar=False, save_warmup=False)
    return trace["posterior"], time.perf_counter() - began


def scan(x: np.ndarray, y: np.ndarray, seed: int) -> tuple[list[Any], float]:
    """The baseline: one scan over time, vectorised over units, in rescaled probabilities."""
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    units, periods, columns = x.shape
    with pm.Model() as model:
        beta = pm.Normal("beta", 0, np.r_[10, np.full(columns - 1, 5)])
        log_alpha = pm.Normal("log_alpha", 0, 2)
        p01, p10 = (pm.Uniform(name, 0, 1, shape=units) for name in ("p01", "p10"))
        rate = pt.exp(x.reshape(-1, columns) @ beta).reshape((units, periods))
        log_count = pm.logp(pm.NegativeBinomial.dist(mu=rate, alpha=pt.exp(-log_alpha)), y)
        count = pt.exp(log_count * (y == 0))  # a positive count's term factors out

        def step(count: Any, zero: Any, prior: Any, p01: Any, p10: Any) -> tuple[Any, Any]:
            total = prior * count + (1 - prior) * zero
            state = prior * count / total
            return state * (1 - p10) + (1 - state) * p01, total

        _, totals = pytensor.scan(
            step,
            sequences=[count.T, pt.as_tensor((y == 0).T.astype(float))],
            outputs_info=[pt.full((units,), np.float64(0.5)), None],
            non_sequences=[p01, p10],
            return_updates=False,
        )
        pm.Potential("likelihood", pt.log(totals).sum() + (log_count * (y > 0)).sum())
    posterior, seconds = run_nutpie(model, seed)
    return [posterior["beta"], posterior["log_alpha"]], seconds


def numpyro(x: np.ndarray, y: np.ndarray, seed: int) -> tuple[list[Any], float]:
    import numpyro as npr

    npr.set_host_device_count(4)
    npr.enable_x64()
    import jax
    import jax.numpy as jnp
    from numpyro import distributions as dist

    def model() -> None:
        beta = npr.sample("beta", dist.Normal(0, np.r_[10.0, np.full(x.shape[2] - 1, 5.0)]))
        log_alpha = npr.sample("log_alpha", dist.Normal(0, 2))
        p01, p10 = (npr.sample(name, dist.Uniform().expand([len(y)])) for name in ("p01", "p10"))
        log_count = dist.NegativeBinomial2(jnp.exp(x @ beta), jnp.exp(-log_alpha)).log_prob(y)

        def step(prior: Any, emitted: Any) -> tuple[Any, Any]:
            total = prior * emitted[0] + (1 - prior) * emitted[1]
            state = prior * emitted[0] / total
            return state * (1 - p10) + (1 - state) * p01, total

        emitted = jnp.exp(log_count * (y == 0)).T, (y == 0).T.astype(float)
        totals = jax.lax.scan(step, jnp.full(len(y), 0.5), emitted)[1]
        npr.factor("likelihood", jnp.log(totals).sum() + (log_count * (y > 0)).sum())

    sampler = npr.infer.MCMC(
        npr.infer.NUTS(model), num_warmup=500, num_samples=1000, num_chains=4, progress_bar=False
    )
    began = time.perf_counter()  # JAX compiles inside the run, so here it is included
    sampler.run(jax.random.key(seed))
    draws = jax.block_until_ready(sampler.get_samples(group_by_chain=True))
    return [draws["beta"], draws["log_alpha"]], time.perf_counter() - began


def bambi(
    x: np.ndarray, y: np.ndarray, seed: int, inflated: bool = False
) -> tuple[list[Any], float]:
    import bambi as bmb
    import pandas as pd

    names = [f"x{i}" for i in range(1, x.shape[2])]
    frame = pd.DataFrame(x.reshape(y.size, -1)[:, 1:], columns=names).assign(y=y.ravel())
    terms = " + ".join(names)
    priors = {name: bmb.Prior("Normal", mu=0, sigma=5) for name in names}
    priors |= {
        "Intercept": bmb.Prior("Normal", mu=0, sigma=10),
        "alpha": bmb.Prior("LogNormal", mu=0, sigma=2),
    }
    if inflated:
        priors["psi"] = {
            name: bmb.Prior("Normal", mu=0, sigma=2.5) for name in ["Intercept", *names]
        }
    formula = bmb.Formula(f"y ~ {terms}", *[f"psi ~ {terms}"] * inflated)
    model = bmb.Model(
        formula, frame, family="zero_inflated_" * inflated + "negativebinomial", priors=priors
    )
    model.build()
    graph = model.backend.model
    graph.deterministics.clear()  # Bambi does not store these while it samples either
    posterior, seconds = run_nutpie(graph, seed)
    wanted = [rv.name for rv in graph.free_RVs if not rv.name.startswith("psi")]
    return [posterior[name] for name in wanted], seconds


def main(name: str, path: str, seed: str) -> None:
    arrays = np.load(path)
    peers = {
        "scan": scan,
        "numpyro": numpyro,
        "bambi-nb": bambi,
        "bambi-zinb": lambda *a: bambi(*a, inflated=True),
    }
    draws, seconds = peers[name](arrays["x"], arrays["y"], int(seed))
    from arviz_stats.base import array_stats

    ess = min(np.min(array_stats.ess(np.asarray(one), chain_axis=0, draw_axis=1)) for one in draws)
    print(json.dumps({"ess": float(ess), "seconds": seconds}))


if __name__ == "__main__":
    main(*sys.argv[1:])
