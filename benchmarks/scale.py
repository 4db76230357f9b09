"""How time and memory grow with the panel, and two fits at the size of a state's network."""

import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from common import best_times, bound, parser, print_machine, print_table, simulated

from msnb_pymc.inference import objectives
from msnb_pymc.kernels import density
from msnb_pymc.models import example


def prepared(units: int, periods: int, transitions: str) -> tuple[partial, int]:
    """A call of the gradient, and the peak memory of getting from a frame to there."""
    data = simulated("msnb", 0, units, periods)
    tracemalloc.start()
    model = bound(data, transitions=transitions)
    target = objectives.target_of(model, model.priors.table())
    call = partial(
        density.log_posterior,
        target,
        np.full(len(target.priors), 0.1),
        np.zeros(len(target.priors)),
    )
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return call, peak


def growth() -> None:
    prepared(335, 5, "unit")  # loads the kernels
    rows = []
    for transitions, small, large in (
        ("unit", (335, 5), (3350, 5)),
        ("unit", (3350, 5), (33_500, 5)),
        ("unit", (10_000, 10), (100_000, 10)),
        ("pooled", (335, 5), (335, 50)),
        ("pooled", (335, 50), (335, 500)),
    ):
        calls, peaks = zip(
            prepared(*small, transitions), prepared(*large, transitions), strict=True
        )
        times = best_times(*calls)
        sizes = {"from": "{:,} × {}".format(*small), "to": "{:,} × {}".format(*large)}
        rows.append(
            {
                "transitions": transitions,
                **sizes,
                "time a gradient": f"{times[1] / times[0]:.1f}×",
                "memory": f"{peaks[1] / peaks[0]:.1f}×",
            }
        )
    print_table(rows)


def whole_command(label: str, *arguments: object) -> None:
    command = [
        sys.executable,
        "-m",
        "msnb_pymc",
        "fit",
        "--json",
        "--seed",
        "0",
        *map(str, arguments),
    ]
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.PIPE)
    parameters = json.load(process.stdout)["parameters"].values()
    kilobytes = os.wait4(process.pid, 0)[2].ru_maxrss
    row = {
        "fit": label,
        "seconds": f"{time.perf_counter() - began:.0f}",
        "peak GB": f"{kilobytes * 1024 / 1e9:.1f}",
    }
    print_table(
        [
            row
            | {
                "least ESS": f"{min(p['ess'] for p in parameters):,.0f}",
                "largest R-hat": f"{max(p['rhat'] for p in parameters):.3f}",
            }
        ]
    )


def network() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "network.csv"
        simulated("msnb", 0, 100_000, 10).to_csv(path, index=False)
        whole_command(
            "MSNB, 100,000 × 10 simulated, CSV to states",
            path,
            "--unit",
            "segment",
            "--period",
            "year",
            "--formula",
            example.FORMULA,
            "--out",
            scratch,
        )


def intercept() -> None:
    if "MSNB_DATA" not in os.environ:
        sys.exit("Set MSNB_DATA to the folder that holds wa_interstates_yearly.csv.")
    terms = "log(aadt) + log(seg_lng) + no_lanes + rshldwid"
    common = (
        Path(os.environ["MSNB_DATA"]) / "wa_interstates_yearly.csv",
        "--random-intercept",
        "--where",
        "aadt > 0",
    )
    for model in ("nb", "msnb"):
        whole_command(
            f"{model} with a random intercept, Washington interstates",
            *common,
            "--model",
            model,
            "--unit",
            "segment",
            "--period",
            "year",
            "--formula",
            f"crashes ~ {terms}",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (growth, intercept, network)}
    chosen = parser(__doc__, parts).parse_args().only
    print_machine()
    for name in chosen:
        parts[name]()
