"""Simulated sites whose effects on three outcomes are correlated."""

import numpy as np
import pandas as pd

KEYS = {"unit": "segment", "period": "year"}
NAMES = ["KA", "B", "O"]
FORMULA = "mvbind(KA, B, O) ~ log(aadt) + offset(log(length))"
COSTS = {"KA": 4_900_000, "B": 200_000, "O": 12_000}


def sites(seed, size, years=4, rates=(0.12, 0.4, 1.5), correlation=0.7, along_route=0.0):
    """Return a panel of half-mile windows on four routes, and each one's true yearly means."""
    rng = np.random.default_rng(seed)
    covariance = 0.6 * (correlation + (1 - correlation) * np.eye(3))
    effects = rng.multivariate_normal(np.zeros(3), covariance, size)
    effects += along_route * np.sin(np.arange(size) / 4)[:, None]
    route, step = np.divmod(np.arange(size), -(-size // 4))
    table = pd.DataFrame({"route": [f"R{n}" for n in route], "begin": step / 2, "length": 0.5})
    table["end"] = table["begin"] + 0.5
    table["aadt"] = rng.lognormal(8.5, 0.6, size).round()
    table["segment"] = [f"{one.route}_{one.begin:g}_{one.end:g}" for one in table.itertuples()]
    means = rates * np.exp(effects + np.log(table[["aadt"]].to_numpy() / 5000) * [0.6, 0.8, 1])
    panel = table.merge(pd.DataFrame({"year": 2016 + np.arange(years)}), how="cross")
    panel[NAMES] = rng.poisson(means.repeat(years, axis=0))
    return panel, pd.DataFrame(means, table["segment"], NAMES)
