"""The jobs that people wait for, as whole commands, here and at another commit.

Caches are warmed first. MSNB_DATA names the folder of real panels. glmmTMB is timed if Rscript has
it. A command inherits this script's peak memory, so for that figure run its part alone with --only.
"""

import gzip
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import CHECKOUT, parser, print_machine, print_table, simulated, unpack

import msnb_pymc as ms
from msnb_pymc.models.simulating import example

DATA = Path(os.environ.get("MSNB_DATA", ".")).resolve()
WEEKS = "sin(2*pi*t/52) + cos(2*pi*t/52) + log1p(lag(cases))"
ROAD_TERMS = "log(aadt) + log(seg_lng) + no_lanes + rshldwid"


def panel(file: object, unit: str, period: str, formula: str) -> list[str]:
    return [str(DATA / str(file)), "--unit", unit, "--period", period, "--formula", formula]


FLU = panel("flu_bybw.csv", "district", "t", f"cases ~ log(population) + {WEEKS}")
MEASLES = panel("measles_weser_ems.csv", "district", "t", f"cases ~ log(POPULATION) + {WEEKS}")
ROUTES = panel("wa_state_routes.csv.gz", "segment", "year", f"crashes ~ {ROAD_TERMS}")
ROADS = panel(
    "washington_roads.csv",
    "ID",
    "Year",
    "Total_crashes ~ lnaadt + lnlength + speed50 + ShouldWidth04",
)
BACKTESTS = {
    "flu, NB": ([*FLU, "--model", "nb"], 104),
    "flu, pooled": ([*FLU, "--model", "msnb+pooled"], 104),
    "flu, covariate": ([*FLU, "--model", "msnb", "--transitions", "log(population)"], 104),
    "flu, pooled, random intercept": ([*FLU, "--model", "msnb+pooled+ri"], 104),
    "measles, per unit": ([*MEASLES, "--model", "msnb"], 40),
}


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    busy_cores: float
    facts: dict[str, Any]

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.facts["parameters"]).T


class Version(NamedTuple):
    package: Path
    scratch: Path

    def run(self, *arguments: object, seed: int = 0) -> Run:
        command = [
            sys.executable,
            "-m",
            "msnb_pymc",
            *map(str, arguments),
            "--json",
            "--seed",
            str(seed),
        ]
        environment = os.environ | {"PYTHONPATH": str(self.package)}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        began = time.perf_counter()
        with (self.scratch / "errors.txt").open("w+") as errors:
            process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=errors, env=environment, cwd=self.scratch
            )
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            sys.exit((self.scratch / "errors.txt").read_text())
        busy = (usage.ru_utime + usage.ru_stime) / seconds
        return Run(seconds, usage.ru_maxrss * 1024 / 1e9, busy, json.loads(output))

    def warm(self) -> None:
        self.run("report", "--models", "msnb+ri,nb", "--draws", 50, "--method", "mcmc")
        self.run("backtest", "--model", "msnb", "--draws", 50)


def compared(label: str, ours: Run, theirs: Run | None) -> dict[str, object]:
    row = {
        "job": label,
        "seconds": f"{ours.seconds:.0f}",
        "peak GB": f"{ours.gigabytes:.1f}",
        "cores busy": f"{ours.busy_cores:.1f}",
        "sampler": ours.facts["sampler"],
        "least ESS": f"{ours.table['ess'].min():,.0f}",
    }
    if theirs is None:
        return row
    means = (ours.table["estimate"] - theirs.table["estimate"]) / theirs.table["sd"]
    return row | {
        "the other's seconds": f"{theirs.seconds:.0f}",
        "faster": f"{theirs.seconds / ours.seconds:.1f}×",
        "means differ": f"{means.abs().max():.3f} sd",
        "sds differ": f"{(ours.table['sd'] / theirs.table['sd'] - 1).abs().max():.1%}",
    }


def backtests(ours: Version, _: Version | None) -> None:
    rows = []
    for label, (options, holdout) in BACKTESTS.items():
        fit = ours.run("fit", *options)
        scored = ours.run("backtest", *options, "--holdout", holdout)
        rows.append(
            {
                "backtest": label,
                "fit, seconds": f"{fit.seconds:.1f}",
                "backtest, seconds": f"{scored.seconds:.1f}",
                "ratio": f"{scored.seconds / fit.seconds:.2f}",
            }
        )
    print_table(rows)
    data, seconds = ms.read_table(FLU[0]), {}
    options = {"model": "msnb+pooled", "unit": "district", "period": "t", "seed": 0}
    for periods in (1, 20, 200):
        began = time.perf_counter()
        ms.backtest(FLU[-1], data, holdout=periods, **options)
        seconds[periods] = time.perf_counter() - began
    print(
        f"Holding out 200 periods of flu takes {seconds[200] / seconds[20]:.1f}× the time of 20.\n"
    )


def scores(ours: Version, theirs: Version | None) -> None:
    """On a few periods, since another commit may need minutes for many."""
    rows = []
    for label in ("flu, pooled", "measles, per unit"):
        for name, version in (("here", ours), ("the other", theirs)):
            if version is not None:
                facts = version.run("backtest", *BACKTESTS[label][0], "--holdout", 4).facts
                shown = {key: f"{facts[key]:.3f}" for key in ("log_score", "rps", "coverage")}
                rows.append({"backtest": label, "version": name} | shown)
    print_table(rows)


def glmmtmb() -> str:
    script = (
        "suppressMessages(library(glmmTMB)); d <- read.csv(commandArgs(TRUE)[1]); "
        f"m <- glmmTMB(crashes ~ {ROAD_TERMS} + (1|segment), d, family=nbinom2)"
    )
    began = time.perf_counter()
    if not shutil.which("Rscript") or subprocess.call(["Rscript", "-e", script, ROUTES[0]]):
        return "not installed"
    return f"{time.perf_counter() - began:.0f}"


def intercept(ours: Version, theirs: Version | None) -> None:
    unpacked = ours.scratch / "routes.csv"  # which any commit can read
    unpacked.write_bytes(gzip.decompress(Path(ROUTES[0]).read_bytes()))
    for label, options in (("state routes", [unpacked, *ROUTES[1:]]), ("flu", FLU)):
        job = ("fit", *options, "--model", "msnb+pooled+ri", "--out", "results")
        label += ", pooled MSNB with a random intercept"
        print_table([compared(label, ours.run(*job), theirs and theirs.run(*job))])


def peer(ours: Version, _: Version | None) -> None:
    seconds = {"glmmTMB, Laplace maximum likelihood": glmmtmb()}
    for method in ("mle", "mcmc"):
        run = ours.run("fit", *ROUTES, "--model", "nb+ri", "--method", method)
        seconds[f"ours, {method}"] = f"{run.seconds:.0f}"
    print_table(
        {"NB with a random intercept, state routes": k, "seconds": v} for k, v in seconds.items()
    )


def network(ours: Version, theirs: Version | None) -> None:
    path = ours.scratch / "network.csv"
    simulated("msnb", 0, 100_000, 10).to_csv(path, index=False)
    job = ("fit", *panel(path, "segment", "year", example.FORMULA), "--out", "results")
    label = "the paper's MSNB, 100,000 × 10 simulated"
    print_table([compared(label, ours.run(*job), theirs and theirs.run(*job))])


def one_chain(ours: Version, _: Version | None) -> None:
    job = ("fit", *FLU, "--model", "msnb+pooled+ri", "--chains", 1, "--sampler")
    print_table(compared("flu, one chain", ours.run(*job, name), None) for name in ("auto", "nuts"))


def report(ours: Version, theirs: Version | None) -> None:
    rows = []
    for name, version in (("here", ours), ("the other", theirs)):
        if version is not None:
            times = [version.run("report", *ROADS, seed=seed).seconds for seed in range(5)]
            listed = ", ".join(f"{seconds:.0f}" for seconds in times)
            rows.append({"report": name, "seconds": listed, "median": f"{np.median(times):.1f}"})
    print_table(rows)


if __name__ == "__main__":
    parts = {
        f.__name__: f for f in (backtests, scores, intercept, peer, network, one_chain, report)
    }
    arguments = parser(__doc__, parts)
    arguments.add_argument("--against", metavar="COMMIT", help="also time this commit")
    options = arguments.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        here = Version(CHECKOUT, scratch)
        other = options.against and Version(unpack(options.against, scratch), scratch)
        for version in filter(None, (here, other)):
            version.warm()
        for name in options.only:
            parts[name](here, other)
