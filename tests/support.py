"""Independent references and small simulated panels that tests share."""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

import msnb_pymc as ms
from msnb_pymc.models.binding import bind
from msnb_pymc.models.spec import make_spec

KEYS = {"unit": "site", "period": "year"}
COUNT_PART = {"Intercept": 0.8, "x": 0.5, "alpha": 0.25}
# Options and true parameters of each kind of model.
VARIANTS = {
    "nb": ({"model": "nb"}, {}),
    "zinb-tau": ({"model": "zinb-tau"}, {"tau": -0.8}),
    "zinb-gamma": ({"model": "zinb-gamma"}, {"zero:Intercept": -0.5, "zero:x": -0.7}),
    "msnb": ({"model": "msnb"}, {}),
    "stationary": ({"model": "msnb", "initial": "stationary"}, {}),
    "pooled": ({"transitions": "pooled"}, {"p01:Intercept": -0.5, "p10:Intercept": -1.5}),
    "covariate": (
        {"transitions": "w"},
        {"p01:Intercept": -0.3, "p01:w": 0.8, "p10:Intercept": -1.2, "p10:w": -0.6},
    ),
    "apart": (
        {"p10": "w", "dispersion": "x + offset(-log(length))"},
        {"p01:Intercept": -0.3, "p10:Intercept": -1.2, "p10:w": -0.6}
        | {"log_alpha:Intercept": -1.2, "log_alpha:x": -0.5},
    ),
}
VARIANTS["spread"] = (
    {"transitions": "pooled", "spread": ["maximum(w, 0) ~ x", "length"]},
    VARIANTS["pooled"][1] | {"spread1:Intercept": 1.0, "spread1:x": -0.4, "spread2:Intercept": 0.3},
)
for _name in ("nb", "zinb-tau", "zinb-gamma", "msnb", "covariate", "apart", "spread"):
    _options, _truth = VARIANTS[_name]
    VARIANTS[f"{_name}+ri"] = _options | {"random_intercept": True}, _truth | {"sigma_unit": 0.6}


def true_values(variant):
    truth = COUNT_PART | VARIANTS[variant][1]
    if "log_alpha:Intercept" in truth:
        del truth["alpha"]
    return truth


def covariates(units, periods, seed=0):
    rng = np.random.default_rng(seed)
    size = units * periods
    return pd.DataFrame(
        {
            "site": np.repeat(np.arange(1, units + 1), periods),
            "year": np.tile(np.arange(2001, 2001 + periods), units),
            "x": rng.normal(0.3, 1, size).round(4),
            "w": rng.normal(size=size).round(4),
            "length": np.repeat(rng.uniform(0.5, 2, units), periods).round(2),
            "road": np.repeat(np.resize(["rural", "urban", "ramp"], units), periods),
        }
    )


def panel(variant="msnb", units=60, periods=5, seed=0):
    options, truth = VARIANTS[variant][0], true_values(variant)
    frame = covariates(units, periods, seed)
    return ms.simulate("y ~ x", frame, truth, seed=seed + 1000, **KEYS, **options)


def fit(data, formula="y ~ x", **options):
    return ms.fit(formula, data, **{**KEYS, "seed": 0, **options})


def model_of(data, formula="y ~ x", **options):
    return bind(make_spec({"formula": formula, **KEYS, **options}), data)


def count_pmf(y, rate, alpha):
    if np.all(alpha == 0):
        return stats.poisson.pmf(y, rate)
    return stats.nbinom.pmf(y, 1 / alpha, 1 / (1 + alpha * rate))


def enumerate_paths(y, rate, alpha, p01, p10, first):
    """Every path from the first observed period on, and its joint probability with the counts.

    `first` is "even", "stationary" or a number. Unobserved counts are negative.
    """
    y = np.asarray(y)
    start = int(np.argmax(y >= 0))
    cells = (np.broadcast_to(a, y.shape)[start:] for a in (rate, alpha, p01, p10))
    rate, alpha, p01, p10 = cells
    y = y[start:]
    if isinstance(first, str):
        first = 0.5 if first == "even" else p01[0] / (p01[0] + p10[0])
    paths = np.array(list(itertools.product((0, 1), repeat=len(y))))
    up = np.where(paths[:, :-1] == 1, 1 - p10[1:], p01[1:])
    up = np.column_stack([np.full(len(paths), first), up])
    emitted = np.where(paths == 1, count_pmf(y.clip(0), rate, alpha), y == 0)
    return paths, (np.where(paths == 1, up, 1 - up) * np.where(y < 0, 1, emitted)).prod(axis=1)


def differences(function, x, step=1e-4):
    """The gradient by fourth-order central differences."""
    x = np.asarray(x, float)
    out = np.empty(x.shape)
    for index in np.ndindex(x.shape):
        h = np.zeros(x.shape)
        h[index] = np.broadcast_to(step, x.shape)[index]
        near, far = (function(x + k * h) - function(x - k * h) for k in (1, 2))
        out[index] = (8 * near - far) / (12 * h[index])
    return out


def ring(units):
    """Each site beside the next, as a list of pairs."""
    sites = np.arange(1, units + 1)
    return pd.DataFrame({"site": sites, "neighbour": np.roll(sites, -1)})


EPIDEMIC = {"spread": ["lag(y)", "neighbour_sum(lag(y))"], "model": "msnb+pooled"}
EPIDEMIC_TRUTH = {"Intercept": -0.5, "x": 0.5, "alpha": 0.3, **VARIANTS["pooled"][1]} | {
    "spread1:Intercept": np.log(0.4),
    "spread2:Intercept": np.log(0.25),
}


def epidemic(units=12, periods=30, seed=0):
    options = KEYS | EPIDEMIC | {"neighbours": ring(units), "seed": seed}
    return ms.simulate("y ~ x", covariates(units, periods, seed), EPIDEMIC_TRUTH, **options)


def warned(result, text):
    return any(text in warning for warning in result.warnings)


def in_areas(units=40, periods=5, seed=0):
    """Covariates with five sites to an area, and two areas to a region."""
    rows = covariates(units, periods, seed)
    return rows.assign(area=(rows["site"] - 1) // 5, region=(rows["site"] - 1) // 10)


def with_effects(formula, rows=None, seed=0, truth=(), **options):
    """Simulated with every sd at 0.5 and every other parameter as in `VARIANTS`, or else 0.2."""
    rows, options = in_areas() if rows is None else rows, {"model": "nb", **options}
    names = model_of(rows.assign(y=np.arange(len(rows)) % 3), formula, **options).parameters.names
    known = COUNT_PART | VARIANTS["pooled"][1] | {"rho_unit": 0.7} | dict(truth)
    values = {n: known.get(n, 0.5 if "sd(" in n or n == "sigma_unit" else 0.2) for n in names}
    return ms.simulate(formula, rows, values, seed=seed, **KEYS, **options)


WEEKLY = {"unit": "site", "period": "date"}


def waves(units=12, periods=30, seed=0, level=200):
    """Weekly counts whose levels rise and fall together."""
    rng, week = np.random.default_rng(seed), np.arange(periods)
    sizes = rng.lognormal(0, 0.4, (units, 1))
    rates = level * sizes * np.exp(np.sin(week / 5) + rng.normal(0, 0.05, (units, periods)))
    dates = pd.date_range("2023-01-07", periods=periods, freq="7D").strftime("%Y-%m-%d")
    sites = [f"{number:02d}" for number in range(1, units + 1)]
    keys = {"site": np.repeat(sites, periods), "date": np.tile(dates, units)}
    return pd.DataFrame(keys | {"y": rng.poisson(rates).ravel()})


def snapshots(final, shares=(0.6, 0.9), releases=8, seed=0):
    """A release four days after each of the last weeks. `shares` have come by each age."""
    rng, dates = np.random.default_rng(seed), pd.to_datetime(final["date"])
    by_age = [final["y"].to_numpy()]
    for share, later in zip(shares[::-1], (1, *shares[::-1]), strict=False):
        by_age.insert(0, rng.binomial(by_age[0], share / later))
    tables = []
    for newest in np.sort(dates.unique())[-releases:]:
        age = (newest - dates).dt.days.to_numpy() // 7
        counts = np.choose(age.clip(0, len(shares)), by_age)
        day = f"{newest + pd.Timedelta(days=4):%Y-%m-%d}"
        tables.append(final.assign(y=counts, as_of=day)[age >= 0])
    return pd.concat(tables, ignore_index=True)


def line_list(level=40, days=70, units=1, growth=0.0, weekends=1.0, mean_delay=4, seed=0):
    """Daily cases from Monday 2024-01-01 on, with all their reports.

    `weekends` is the share of a weekend's reports that are entered then, and not on Monday.
    """
    rng = np.random.default_rng(seed)
    counts = rng.poisson(level * np.exp(growth * np.arange(1 - days, 1)), (units, days))
    unit, day = (index.ravel().repeat(counts.ravel()) for index in np.indices(counts.shape))
    reported = day + rng.gamma(1.5, mean_delay / 1.5, len(day)).astype(int)
    waits = (reported % 7 >= 5) & (rng.random(len(day)) >= weekends)
    reported += waits * (7 - reported % 7)
    dates = pd.date_range("2024-01-01", periods=reported.max() + 1).strftime("%Y-%m-%d")
    return pd.DataFrame({"site": unit + 1, "onset": dates[day], "reported": dates[reported]})
