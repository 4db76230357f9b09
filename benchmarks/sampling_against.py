"""The simulated example's sampling time against an earlier commit's."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import CHECKOUT, parser, print_machine, print_table, unpack

MODELS = ("msnb", "msnb+pooled", "nb", "msnb+pooled+ri")
# Fits the model and seed of each line that it reads, and prints the seconds and the smallest ESS.
WORKER = """
import sys, warnings, msnb_pymc as ms
warnings.simplefilter("ignore")
data = ms.example()
for line in sys.stdin:
    model, seed = line.split()
    options = {"unit": "segment", "period": "year", "model": model, "seed": int(seed)}
    fit = ms.fit(data.attrs["formula"], data, **options)
    print(fit.to_dict()["seconds"]["sampling"], fit.summary()["ess"].min(), flush=True)
"""


def start(package: Path, folder: Path) -> subprocess.Popen[str]:
    environment, pipe = os.environ | {"PYTHONPATH": str(package)}, subprocess.PIPE
    command = [sys.executable, "-c", WORKER]
    return subprocess.Popen(
        command, cwd=folder, env=environment, stdin=pipe, stdout=pipe, text=True
    )


def ask(worker: subprocess.Popen[str], model: str, seed: int) -> tuple[float, float]:
    print(model, seed, file=worker.stdin, flush=True)
    seconds, ess = map(float, worker.stdout.readline().split())
    return seconds, ess / seconds


def main(commit: str, models: list[str], rounds: int) -> None:
    """Medians over seeds. The two take turns, and each ratio is of a pair under the same load."""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with start(unpack(commit, folder), folder) as earlier, start(CHECKOUT, folder) as ours:
            for model in models:
                seeds = range(2 if "+ri" in model else rounds)
                runs = [[ask(worker, model, seed) for worker in (earlier, ours)] for seed in seeds]
                their_time, our_time = np.median(runs, axis=0)[:, 0]
                time, rate = np.median([np.divide(new, old) for old, new in runs], axis=0)
                row = {"model": model, commit: f"{their_time:.2f} s", "ours": f"{our_time:.2f} s"}
                row["time, ours over theirs"] = f"{time:.2f}"
                rows.append(row | {"ESS/s, ours over theirs": f"{rate:.2f}"})
    print_table(rows)


if __name__ == "__main__":
    arguments = parser(__doc__, MODELS)
    arguments.add_argument("--against", required=True, metavar="COMMIT")
    arguments.add_argument("--rounds", type=int, default=41)
    chosen = arguments.parse_args()
    print_machine()
    main(chosen.against, chosen.only, chosen.rounds)
