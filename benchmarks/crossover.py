"""From how many periods on it is faster to sample per-unit p01 and p10 than to integrate them."""

from common import ess_rate, print_machine, print_table, simulated

import msnb_pymc as ms
from msnb_pymc.models.simulating import example


def row(periods: int) -> dict[str, object]:
    data = simulated("msnb", 0, 200, periods)
    integrated, sampled = (
        ess_rate(ms.fit(example.FORMULA, data, integrate=route, seed=0, **example.KEYS))
        for route in (True, False)
    )
    rates = {"integrated, ESS/s": f"{integrated:,.0f}", "sampled, ESS/s": f"{sampled:,.0f}"}
    return {"periods": periods, **rates, "ratio": f"{integrated / sampled:.2f}"}


if __name__ == "__main__":
    print_machine()
    print_table(row(periods) for periods in (5, 10, 16, 20, 24, 32))
