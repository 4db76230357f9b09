"""Effects of groups and wandering levels on real panels, in the folder MSNB_DATA.

glmmTMB is run if Rscript has it. Times are of the fit alone on each side, with caches warm.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from common import best_times, parser, print_machine, print_table
from real_data import ROAD, ROAD_TERMS, interstates

import msnb_pymc as ms
from msnb_pymc.inference.optimisers import objectives
from msnb_pymc.inference.results.fit import posterior_of

MILE, YEAR = "(1|road_inv:mile)", "(1|year)"
NESTED = f"crashes ~ {ROAD_TERMS} + (1|segment) + {MILE} + {YEAR}"
KEYS = {"dengue": {"unit": "district", "period": "t"}, "interstates": ROAD}
R_FIT = """suppressMessages(library(glmmTMB)); given <- commandArgs(TRUE); d <- read.csv(given[1])
d$mile <- factor(d$mile); d$road_inv <- factor(d$road_inv)
cat(system.time(glmmTMB(as.formula(given[2]), d, family=nbinom2))[["elapsed"]])"""


def panel(folder: Path, name: str) -> pd.DataFrame:
    if name == "dengue":
        return ms.read_table(folder / "dengue_rio.csv").assign(mile=0, road_inv=0)
    data = interstates(folder)
    return data.assign(mile=np.floor(data["begmp"]))


def timed[T](work: Callable[..., T], *arguments: object, **options: object) -> tuple[float, T]:
    began = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - began, result


def in_r(data: pd.DataFrame, formula: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "panel.csv", index=False)
        command = ["Rscript", "-e", R_FIT.replace("\n", "; "), str(path), formula]
        try:
            return float(subprocess.check_output(command, stderr=subprocess.DEVNULL))
        except (OSError, subprocess.CalledProcessError):
            return np.nan


def glmmtmb(folder: Path) -> None:
    rows, references = [], json.loads((folder / "groups.json").read_text())
    for name, answer in references.items():
        data, keys = panel(folder, name.partition("_")[0]), KEYS[name.partition("_")[0]]
        options = keys | {"formula": answer["formula"], "data": data, "model": "nb", "seed": 0}
        ms.fit(**options | {"data": data.iloc[:4000]}, method="map")
        seconds, fit = timed(ms.fit, **options, method="mle")
        theirs = in_r(data, answer["formula"])
        beta = fit.summary()["estimate"].iloc[: len(answer["beta"])].to_numpy()
        errors = (beta - [*answer["beta"].values()]) / [*answer["beta_sd"].values()]
        lead = fit.to_dict()["log_likelihood"] - answer["log_likelihood"]
        rows.append(
            {
                "fit": name,
                "log-likelihood over glmmTMB's": f"{lead:+.2f}",
                "largest gap, in standard errors": f"{np.abs(errors).max():.3f}",
                "seconds": f"{seconds:.1f}",
                "glmmTMB's": f"{theirs:.1f}",
                "times as fast": f"{theirs / seconds:.1f}",
            }
        )
    print_table(rows)
    seconds, fit = timed(ms.fit, **options, draws=250)
    print(
        f"MCMC on the last, 4 x 250 draws: smallest ESS {fit.summary()['ess'].min():,.0f} in "
        f"{seconds:.0f} s, {seconds / theirs:.1f} times glmmTMB's time."
    )


def scale(folder: Path) -> None:
    """Copies of the interstates, each with roads and segments of its own."""
    roads, rows = panel(folder, "interstates"), []
    options = ROAD | {"formula": NESTED, "model": "nb", "method": "mle"}
    ms.fit(data=roads, **options)
    for copies in (1, 10):
        own = {name: roads[name].astype(str) for name in ("segment", "road_inv")}
        data = pd.concat(
            [roads.assign(**{k: v + f"-{n}" for k, v in own.items()}) for n in range(copies)],
            ignore_index=True,
        )
        seconds, _ = timed(ms.fit, data=data, **options)
        tracemalloc.start()
        ms.fit(data=data, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        size = f"{data['segment'].nunique():,}"
        rows.append({"segments": size, "seconds": f"{seconds:.1f}", "MB": f"{peak / 1e6:.0f}"})
    print_table(rows)


def wander(folder: Path) -> None:
    """Each figure is the wandering level's over the steady one's."""
    dengue = KEYS["dengue"] | {"formula": "cases ~ hdi + season(12) + offset(log(population))"}
    cases = [("interstates", ROAD, "nb"), ("interstates", ROAD, "msnb+pooled")]
    cases += [("dengue", dengue, "nb"), ("dengue", dengue, "msnb+pooled")]
    rows = []
    for name, options, model in cases:
        options, row = (
            options | {"data": panel(folder, name), "seed": 0},
            {"panel": name, "model": model},
        )
        both = [f"{model}+ri", f"{model}+wander"]
        fits = [posterior_of(ms.fit(model=one, method="map", **options)) for one in both]
        functions = [(objectives.likelihood(fit.model.blocks, 1), fit.central) for fit in fits]
        steady, moving = best_times(*(lambda f=f, at=at: f(at) for f, at in functions))
        row["a gradient"] = f"{moving / steady:.1f}"
        for method in ("mle", "mcmc"):
            steady, moving = (timed(ms.fit, model=m, method=method, **options)[0] for m in both)
            row[method] = f"{moving / steady:.1f} ({moving:.1f} s)"
        rows.append(row)
    print_table(rows)


def roads(folder: Path) -> None:
    """The log score of 2011, from 2006 to 2010."""
    mile, both = (f"{ROAD['formula']} + {terms}" for terms in (MILE, f"{MILE} + {YEAR}"))
    switching = {"model": "msnb", "transitions": ROAD_TERMS}
    models = {
        "NB, random intercept": {"model": "nb+ri"},
        "NB, wandering": {"model": "nb+wander"},
        "NB, random intercept, mile": {"model": "nb+ri", "formula": mile},
        "NB, wandering, mile": {"model": "nb+wander", "formula": mile},
        "NB, wandering, mile, year": {"model": "nb+wander", "formula": both},
        "MSNB, pooled, wandering, mile": {"model": "msnb+pooled+wander", "formula": mile},
        "MSNB, covariates, wandering, mile": switching | {"wander": True, "formula": mile},
    }
    result = ms.backtest(data=panel(folder, "interstates"), models=models, method="map", **ROAD)
    scores = result.scores.pivot(index="segment", columns="model", values="log_score")
    gains = scores.sub(scores["NB, wandering, mile"], axis=0)
    errors = gains.std() * np.sqrt(len(gains))
    print_table(
        {
            "model": name,
            "log score": f"{row.log_score:.1f}",
            "against NB, wandering, mile": f"{gains[name].sum():+.1f} ± {errors[name]:.1f}",
            "95% coverage": f"{row.coverage:.3f}",
        }
        for name, row in result.table.iterrows()
    )
    print(*result.warnings, sep="\n")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (glmmtmb, scale, wander, roads)}
    chosen = parser(__doc__, parts).parse_args().only
    if "MSNB_DATA" not in os.environ:
        sys.exit("Set MSNB_DATA to the folder of real panels.")
    print_machine()
    for name in chosen:
        parts[name](Path(os.environ["MSNB_DATA"]))
