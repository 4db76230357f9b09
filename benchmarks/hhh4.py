"""`--model auto` against the stored scores of hhh4's best model, on four panels in MSNB_DATA.

hhh4's scores are kept by district, so the errors of differences from it are clustered by district.
"""

import json
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, print_machine, print_table

import msnb_pymc as ms

CYCLES = {"flu_bybw": 52, "dengue_rio": 12, "measles_germany": 26, "measles_weser_ems": 52}


def with_error(differences: pd.Series) -> str:
    return f"{differences.sum():+.0f} ± {differences.std() * np.sqrt(len(differences)):.0f}"


def without_switching(member: dict) -> dict:
    kept = {name: value for name, value in member.items() if name not in ("p01", "p10")}
    priors = {name: prior for name, prior in member["priors"].items() if name != "transitions"}
    return kept | {"model": "nb", "priors": priors}


def mixture_by_district(scores: pd.DataFrame, members: pd.Index) -> pd.Series:
    """Sum the log scores of the members' equal mixture, one step ahead."""
    one_step = scores[scores["horizon"] == 1]
    by_model = one_step.pivot(index=["district", "t"], columns="model", values="log_score")
    mixed = np.logaddexp.reduce(by_model[members].to_numpy(), axis=1) - np.log(len(members))
    return pd.Series(mixed, by_model.index).groupby("district").sum().rename(str)


def compare(folder: Path, name: str) -> dict[str, str]:
    reference = json.loads((folder / "reference.json").read_text())["hhh4"][name]
    theirs = pd.read_csv(folder / "hhh4_scores_by_district.csv", dtype={"district": str})
    theirs = theirs[theirs["panel"] == name].set_index("district")["log_score"]
    links, data = folder / f"{name}_neighbours.csv", ms.read_table(folder / f"{name}.csv")
    formula = f"cases ~ log(population) + season({CYCLES[name]})"
    options = {"unit": "district", "period": "t", "holdout": reference["holdout"], "seed": 0}
    options["neighbours"] = links if links.exists() else None
    result = ms.backtest(formula, data, model="auto", horizon=4, **options)
    members, fourth = result.weights.columns, result.horizons.query("model == 'auto'").iloc[-1]
    ours = mixture_by_district(result.scores, members)
    plain = {label: without_switching(result.members[label]) for label in members}
    began = time.perf_counter()
    ms.backtest(formula, data, model="auto", **options)
    seconds = time.perf_counter() - began
    scores = ms.backtest(formula, data, models=plain, **options).scores
    unswitched = mixture_by_district(scores, members)
    over = result.table["log_score"] - reference["full"]["log_score"]
    return {
        "panel": name,
        "hhh4's log score": f"{reference['full']['log_score']:,.0f}",
        "auto over hhh4": with_error(ours - theirs),
        "its members": ", ".join(f"{value:+.0f}" for value in over.drop("auto")),
        "RPS, auto": f"{result.table.loc['auto', 'rps']:.3f}",
        "RPS, hhh4": f"{reference['full']['rps']:.3f}",
        "what switching adds": with_error(ours - unswitched),
        "horizon 4: wis over no change": f"{fourth['relative_wis']:.2f}",
        "coverage above 10": f"{fourth['coverage_large']:.1%} of {fourth['rows_large']:,}",
        "seconds": f"{seconds:.0f}",
    }


if __name__ == "__main__":
    chosen = parser(__doc__, CYCLES).parse_args().only
    print_machine()
    print_table(compare(Path(os.environ["MSNB_DATA"]), name) for name in chosen)
