"""Simulation-based calibration: draw parameters from the prior, simulate, fit, rank the truth.

The counts are simulated here from the models' definitions, with none of the package's code, so
that a misreading shared by its simulator and its likelihood would show too.
"""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, print_table
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit

import msnb_pymc as ms
from msnb_pymc.inference.batch import dask_executor, run_all
from msnb_pymc.inference.settings import cores
from msnb_pymc.report.style import BLUE, COLOURS, GREY, MARKERS

PERIODS, KEPT, BINS = 5, 199, 10
COUNT = {"Intercept": (1, 0.5), "x": (0, 0.5), "log_alpha": (-1, 0.7)}
CHAIN = {
    "msnb": {},
    "msnb+pooled": {"p01:Intercept": (0, 1), "p10:Intercept": (0, 1)},
    "zinb-tau": {"tau": (0, 1)},
    "zinb-gamma": {"zero:Intercept": (0, 1), "zero:x": (0, 1)},
    "msnb+ri": {},
    "spread": {"p01:Intercept": (0, 1), "p10:Intercept": (-1, 1)}
    | {"spread1:w": (-1.2, 0.3), "spread2:w": (-2, 0.3)},
}
# With no intercept a spread part is not centred, so its prior does not depend on the counts.
SPREAD = {"model": "msnb+pooled", "spread": ["lag(y) ~ 0 + w", "neighbour_sum(lag(y)) ~ 0 + w"]}
# The model, the sampler and the units. The independence sampler is for larger panels.
CASES = {name: (name, "nuts", 40) for name in CHAIN}
CASES |= {f"{name}, independence": (name, "independence", 160) for name in ("msnb", "spread")}
CASES["msnb+ri, independence"] = ("msnb+ri", "independence", 160)
SIGMA_UNIT = 0.5  # the scale of its half-normal prior, and of those of groups
RHO_UNIT = (4, 2)  # the shapes of its beta prior
# The terms that join the formula, and the model. An area is five units.
EFFECTS = {
    "nested": ("(1|area) + (1|unit) + (1|period)", "nb"),
    "slope": ("(1 + x||area)", "msnb+pooled"),
    "wander": ("1", "msnb+pooled+wander"),
}
CHAIN |= {
    name: CHAIN.get(model.removesuffix("+wander"), {}) for name, (_, model) in EFFECTS.items()
}
CASES |= {name: (name, "nuts", 40) for name in EFFECTS}


def as_frame(**columns: np.ndarray) -> pd.DataFrame:
    unit, period = np.indices(columns["y"].shape)
    grids = {"unit": unit, "period": period, "area": unit // 5, **columns}
    return pd.DataFrame({name: grid.ravel() for name, grid in grids.items()})


def draw_epidemic(truth: dict[str, float], x: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Units in a ring. Before the first period each has one case, which the fit takes as given."""
    x = np.pad(x, ((0, 0), (1, 0)))
    w, y, states = rng.uniform(0.7, 1.3, x.shape), np.ones(x.shape, int), np.ones(x.shape, bool)
    for t in range(1, x.shape[1]):
        last = y[:, t - 1]
        rate = np.exp(truth["Intercept"] + truth["x"] * x[:, t])
        rate += last * np.exp(truth["spread1:w"] * w[:, t])
        rate += (np.roll(last, 1) + np.roll(last, -1)) * np.exp(truth["spread2:w"] * w[:, t])
        logit = np.where(states[:, t - 1], -truth["p10:Intercept"], truth["p01:Intercept"])
        states[:, t] = rng.random(len(x)) < expit(logit)
        size = 1 / truth["alpha"]
        y[:, t] = states[:, t] * rng.negative_binomial(size, size / (size + rate))
    return as_frame(x=x, w=w, y=y, state=states)


def draw_effects(
    model: str, x: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, float]]:
    """What they add to the log-rate, and the truth: each sd, and the first area's effect."""
    unit, period = np.indices(x.shape)
    if model == "wander":
        sigma, rho = abs(rng.normal(0, SIGMA_UNIT)), rng.beta(*RHO_UNIT)
        covariance = sigma**2 * rho ** abs(period[0] - period[0][:, None])
        levels = rng.multivariate_normal(np.zeros(PERIODS), covariance, len(x))
        return levels, {"sigma_unit": sigma, "rho_unit": rho, "unit_effect": levels[0, 1]}
    terms = {"sd(1|area)": (unit // 5, 1.0), "sd(x|area)": (unit // 5, x)}
    if model == "nested":
        terms = {
            "sd(1|area)": (unit // 5, 1.0),
            "sd(1|period)": (period, 1.0),
            "sigma_unit": (unit, 1.0),
        }
    truth = {name: abs(rng.normal(0, SIGMA_UNIT)) for name in terms}
    effects = {name: rng.normal(0, sd, len(x)) for name, sd in truth.items()}
    total = sum(effects[name][level] * factor for name, (level, factor) in terms.items())
    return total, truth | {"effect(1|area)": effects["sd(1|area)"][0]}


def draw_panel(
    model: str, units: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, float]]:
    truth = {name: rng.normal(*prior) for name, prior in (COUNT | CHAIN[model]).items()}
    truth["alpha"] = np.exp(truth.pop("log_alpha"))
    x = stats.zscore(rng.normal(size=(units, PERIODS)), axis=None)
    if model == "spread":
        return draw_epidemic(truth, x, rng), truth
    log_rate, states = truth["Intercept"] + truth["x"] * x, np.zeros((units, PERIODS), dtype=bool)
    if model.endswith("+ri"):
        truth["sigma_unit"] = abs(rng.normal(0, SIGMA_UNIT))
        log_rate += rng.normal(0, truth["sigma_unit"], (units, 1))
    if model in EFFECTS:
        effects, own = draw_effects(model, x, rng)
        log_rate, truth, model = log_rate + effects, truth | own, EFFECTS[model][1]
    if model == "nb":
        states[:] = True
    elif model.startswith("zinb"):
        zero = (
            truth["tau"] * log_rate
            if "tau" in truth
            else truth["zero:Intercept"] + truth["zero:x"] * x
        )
        states = rng.random(x.shape) > expit(zero)
    else:
        if model.startswith("msnb+pooled"):
            p01, p10 = expit(truth["p01:Intercept"]), expit(truth["p10:Intercept"])
            chance = p01 / (p01 + p10)
        else:
            (p01, p10), chance = rng.random((2, units)), 0.5
            truth |= {"p01": p01[0], "p10": p10[0]}
        for t in range(PERIODS):
            states[:, t] = rng.random(units) < chance
            chance = np.where(states[:, t], 1 - p10, p01)
    y = states * rng.negative_binomial(
        1 / truth["alpha"], 1 / (1 + truth["alpha"] * np.exp(log_rate))
    )
    return as_frame(x=x, y=y, state=states), truth


def replication(case: str, seed: int) -> tuple[dict[str, tuple[int, bool]], np.ndarray, bool]:
    """Each parameter's rank and whether its interval covers; the zeros' states; if NUTS ran."""
    model, sampler, units = CASES[case]
    data, truth = draw_panel(model, units, np.random.default_rng([seed, list(CASES).index(case)]))
    priors = {
        name: "Normal({}, {})".format(*prior) for name, prior in (COUNT | CHAIN[model]).items()
    }
    priors |= {
        name: f"HalfNormal({SIGMA_UNIT})" for name in truth if name.startswith(("sd(", "sigma"))
    }
    priors |= {"rho_unit": f"Beta{RHO_UNIT}"} if "rho_unit" in truth else {}
    terms, name = EFFECTS.get(model, ("1", model))
    ring = {unit: [(unit - 1) % units, (unit + 1) % units] for unit in range(units)}
    options = SPREAD | {"neighbours": ring} if model == "spread" else {"model": name}
    options |= {"chains": 1, "draws": 1000} if model in EFFECTS else {"draws": 250}
    options |= {"sampler": sampler, "priors": priors, "seed": seed}
    fit = ms.fit(f"y ~ x + {terms}", data, unit="unit", period="period", **options)
    posterior, table = fit._posterior, fit.summary()
    [batch] = posterior.batches(KEPT, "Draws")
    kept = batch.draws
    shared, effects = np.split(kept.theta, [len(table)], axis=1)
    draws = dict(zip(table.index, posterior.model.parameters.to_user(shared).T, strict=True))
    draws |= {"p01": kept.p01[:, 0], "p10": kept.p10[:, 0], "effect(1|area)": effects[:, :1]}
    draws["unit_effect"] = kept.in_period(1).unit_effect[:, 0]
    results = {}
    for name, value in truth.items():
        rank = int((draws[name] < value).sum())
        own = name in table.index
        results[name] = (
            rank,
            (table.loc[name, "lower"] < value < table.loc[name, "upper"])
            if own
            else 5 <= rank < 195,
        )
    zeros = data["y"].to_numpy() == 0
    states = np.c_[fit.states()["p_count_state"], data["state"]][zeros]
    return results, states, fit.to_dict()["sampler"] == "nuts"


def report(results: dict[str, list], path: Path) -> None:
    figure, rows = Figure((11, 1.2 * len(results) + 2.9), layout="constrained"), []
    top, bottom = figure.subfigures(2, 1, height_ratios=[1.2 * len(results), 2.9])
    grid, curve = top.subplots(len(results), 8, squeeze=False), bottom.subplots(1, 3)
    for i, (model, runs) in enumerate(results.items()):
        coverage, p_values = {}, []
        for ax, name in zip(grid[i], runs[0][0], strict=False):
            ranks, covered = np.array([run[0][name] for run in runs]).T
            tally = np.bincount(ranks * BINS // (KEPT + 1), minlength=BINS)
            coverage[name] = covered.mean()
            p_values.append(stats.chisquare(tally).pvalue)
            ax.axhspan(
                *stats.binom.interval(0.99, len(runs), 1 / BINS), color=GREY, alpha=0.2, lw=0
            )
            ax.bar(range(BINS), tally, color=BLUE)
            ax.set(title=name, xticks=[], yticks=[])
        grid[i, 0].set_ylabel(model.replace(", ", ",\n"))
        for ax in grid[i, len(coverage) :]:
            ax.set_axis_off()
        states = pd.DataFrame(np.concatenate([run[1] for run in runs]))
        bins = states.groupby((states[0] * BINS).astype(int))
        error = np.average(abs(bins.mean()[0] - bins.mean()[1]), weights=bins.size())
        means = bins.mean()[bins.size() >= 200]
        curve[1].plot(
            means[0], means[1], MARKERS[i % 7] + "-", color=COLOURS[i % 6], ms=4, label=model
        )
        rows.append(
            {
                "model": model,
                "replications": len(runs),
                "95% coverage, by parameter": "{:.3f} to {:.3f}".format(
                    *np.quantile([*coverage.values()], (0, 1))
                ),
                "smallest rank χ² p": f"{min(p_values):.3f} (of {len(p_values)})",
                "state calibration error": f"{error:.3f}",
                "fits by NUTS": sum(run[2] for run in runs),
            }
        )
    top.suptitle(
        "Ranks of the true values among posterior draws, in simulated panels (grey: 99% band)"
    )
    curve[1].axline((0, 0), slope=1, color=GREY, lw=0.8, ls="--")
    curve[1].set(
        xlabel="P(count state | Y) at a zero", ylabel="Share truly in it", xlim=(0, 1), ylim=(0, 1)
    )
    curve[2].legend(*curve[1].get_legend_handles_labels(), frameon=False, loc="center left")
    for ax in (curve[0], curve[2]):
        ax.set_axis_off()
    figure.savefig(path, dpi=90, metadata={"Software": None})
    print_table(rows)


if __name__ == "__main__":
    arguments = parser(__doc__, CASES)
    arguments.add_argument("--replications", type=int, default=200)
    arguments.add_argument("--scheduler", help="the address of a Dask scheduler")
    arguments.add_argument(
        "--plot", type=Path, default=Path(__file__).parents[1] / "docs/pictures/calibration.png"
    )
    options = arguments.parse_args()
    jobs = {
        (model, seed): (model, seed)
        for model in options.only
        for seed in range(options.replications)
    }
    with dask_executor(options.scheduler) as cluster, ProcessPoolExecutor(cores()) as here:
        outcomes = run_all(replication, jobs, cluster or here, "Replications")
    report(
        {
            model: [run for key, run in outcomes.results.items() if key[0] == model]
            for model in options.only
        },
        options.plot,
    )
    print(*outcomes.notes, sep="\n")
