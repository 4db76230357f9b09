"""Sampling speed against other tools, the cost of one gradient, and start-up time."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import best_times, bound, ess_rate, parser, print_machine, print_table, simulated

import msnb_pymc as ms
from msnb_pymc.inference.optimisers import objectives
from msnb_pymc.kernels import density
from msnb_pymc.models.simulating import example
from msnb_pymc.process import one_blas_thread

HERE = Path(__file__).parent
PEERS = HERE.parent / ".venv-peers/bin/python"
RIVALS = {
    "msnb": {"scan": "PyMC scan with nutpie (the baseline)", "numpyro": "NumPyro"},
    "nb": {"bambi-nb": "Bambi with nutpie"},
    "zinb-gamma": {"bambi-zinb": "Bambi with nutpie"},
}


def _saved_panel(folder: Path) -> Path:
    panel = bound(ms.example()).panel
    np.savez(folder / "panel.npz", x=panel.cells["count"].matrix, y=panel.counts)
    return folder / "panel.npz"


def _peer(python: Path, name: str, panel: Path, seed: str) -> float:
    """ESS a second."""
    output = subprocess.check_output([python, HERE / "peers.py", name, panel, seed])
    result = json.loads(output.splitlines()[-1])
    return result["ess"] / result["seconds"]


def sampling(folder: Path) -> None:
    data, panel, rows = ms.example(), _saved_panel(folder), []
    for model, rivals in RIVALS.items():
        fits = [
            ms.fit(example.FORMULA, data, model=model, seed=s, **example.KEYS) for s in range(5)
        ]
        ours = np.median([ess_rate(fit) for fit in fits])
        worst = max(fit.summary()["rhat"].max() for fit in fits)
        divergences = sum(fit.to_dict()["divergences"] for fit in fits)
        label = f"msnb_pymc (R-hat ≤ {worst:.3f}, {divergences} divergences)"
        rows.append({"model": model, "implementation": label, "ESS/s": f"{ours:,.0f}"})
        for name, label in rivals.items():
            python = Path(sys.executable) if name == "scan" else PEERS
            if not python.exists():
                print(f"Skipping {label}: run `make peers`.", file=sys.stderr)
                continue
            seeds = "012" if name == "scan" else "0"
            theirs = np.median([_peer(python, name, panel, seed) for seed in seeds])
            rows.append(
                {
                    "model": model,
                    "implementation": label,
                    "ESS/s": f"{theirs:,.1f}",
                    "ratio": f"{ours / theirs:.0f}×",
                }
            )
    print_table(rows)


def _route(name: str, model: Any, sample: Callable[[], Any]) -> dict[str, str]:
    began = time.perf_counter()
    trace = sample()
    seconds = time.perf_counter() - began
    ess = ms.Fit.from_pymc(model, trace).summary()["ess"].min()
    return {"route": f"ms.msnb's PyMC model, {name}", "ESS/s": f"{ess / seconds:,.1f}"}


def factory(folder: Path) -> None:
    import nutpie

    model = ms.msnb(example.FORMULA, ms.example(), **example.KEYS)
    options = {"chains": 4, "seed": 0, "adaptation": "low_rank", "progress_bar": False}
    sample = partial(nutpie.sample, nutpie.compile_pymc_model(model), **options)
    print_table([_route("nutpie with low_rank", model, sample)])


def jax(folder: Path) -> None:
    """The kernel behind JAX's callback. `sampling` has a likelihood written in JAX."""
    import pymc as pm

    model = ms.msnb(example.FORMULA, ms.example(), **example.KEYS)
    options = {"tune": 500, "chains": 4, "random_seed": 0, "progressbar": False}
    sample = partial(pm.sample, model=model, nuts_sampler="numpyro", **options)
    print_table([_route("NumPyro, with compilation", model, sample)])


def gradient(folder: Path) -> None:
    model = bound(ms.example())
    target = objectives.target_of(model, model.priors.table())
    x = model.panel.cells["count"].matrix.reshape(-1, 15)
    theta = ms.fit(example.FORMULA, ms.example(), method="mle", **example.KEYS)._posterior.theta[0]
    out, beta = np.zeros(16), theta[:15]
    with one_blas_thread():
        ours, floor = best_times(
            lambda: density.log_posterior(target, theta, out), lambda: np.log(np.exp(x @ beta)) @ x
        )
    print_table(
        [
            {
                "MSNB log density and gradient": f"{ours * 1e6:.1f} µs",
                "NumPy's exp, log and two products": f"{floor * 1e6:.1f} µs",
                "ratio": f"{ours / floor:.2f}",
            }
        ]
    )


def startup(folder: Path) -> None:
    def seconds(*arguments: object, **environment: str) -> float:
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, *map(str, arguments)],
            check=True,
            capture_output=True,
            env=os.environ | environment,
        )
        return time.perf_counter() - began

    def unseen(seed: int) -> list[object]:
        simulated("msnb", seed, 300 + seed, 5).to_csv(folder / "unseen.csv", index=False)
        formula = example.FORMULA + " + grade_changes"
        return [
            folder / "unseen.csv",
            "--unit",
            "segment",
            "--period",
            "year",
            "--formula",
            formula,
        ]

    fit = ("-m", "msnb_pymc", "fit", "--model", "msnb")
    seconds(*fit)
    rounds = [
        {
            'python -c "import pymc, nutpie, arviz"': seconds("-c", "import pymc, nutpie, arviz"),
            "fit --model msnb": seconds(*fit),
            "the same on a file it has not seen": seconds(*fit, *unseen(seed)),
            "--help": seconds("-m", "msnb_pymc", "--help"),
        }
        for seed in range(3)
    ]
    times = {name: np.median([one[name] for one in rounds]) for name in rounds[0]}
    times["fit --model msnb, first run (empty cache)"] = seconds(
        *fit, NUMBA_CACHE_DIR=str(folder / "cache")
    )
    times["report"] = seconds("-m", "msnb_pymc", "report", "--seed", 0, "--out", folder / "report")
    floor = next(iter(times.values()))
    print_table(
        {"command": name, "seconds": f"{value:.2f}", "ratio": f"{value / floor:.2f}"}
        for name, value in times.items()
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sampling, factory, jax, gradient, startup)}
    chosen = parser(__doc__, parts).parse_args().only
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        for name in chosen:
            parts[name](Path(scratch))
