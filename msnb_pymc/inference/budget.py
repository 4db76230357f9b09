"""Every rule that trades draws for time or memory.

On a large panel an analysis uses fewer draws than it would like, and `shortfall` says so.
"""

from typing import NamedTuple

import numpy as np

from ..errors import listing
from ..kernels import links
from ..kernels.regression import ABSENT, Blocks
from ..kernels.wandering.hermite import SIZES
from ..models.model import Model
from ..notes import Kind, Note
from ..panel.panel import Panel

_NANOSECONDS = 1e10  # for one task, roughly
_LONGEST_RUN = 4e8  # draws a chain x `kernel_cost`: about half a minute in all
_DEAREST_REFIT = 5e5  # a kernel pass dearer than this makes refits a matter of minutes
_MOST_SIMULATED = 2 * 10**8  # simulated counts held for the intervals of a forecast
_MOST_COMPONENTS = 10**7  # simulated rates held for a mixture
_USUAL_HORIZON = 8  # up to which the number of simulations does not depend on it
_MOST_AUTO_CELLS, _FEWEST_AUTO_PERIODS = 300_000, 104
_DIRECT = 100  # simulations of a direct member
_MOST_UNIT_DRAWS = 2 * 10**7
_MOST_COUNT_DRAWS = 10**8
_MOST_TRACKED = 5 * 10**7  # draws x held-out cells
_MOST_SIMULATED_AHEAD = 10**7  # draws x cells, in a backtest
_LARGE = 20_000  # counts
_PLACEBOS, _PLACEBO_CELLS = (40, 200), 300_000
_SHARD, _MOST_SHARDS = 1e6, 64  # beside a shard of this cost, starting a thread is cheap
_RUN = 2e7  # the work between two chances to show progress, or to stop
_WORTH_A_PROPOSAL = 2e5  # below this cost NUTS takes a few seconds, and gives more effective draws


class Task(NamedTuple):
    """Work on each of some draws."""

    label: str
    most: int  # draws, where time allows
    passes: float = 1  # of the kernel over the panel
    per_cell: float = 150  # nanoseconds beside that
    least: int = 200
    integrated: bool = False  # over per-unit p01 and p10, even where those were sampled
    fine: bool = False  # on the finer grid
    at_one_point: bool = False  # its draws are simulations, however many the posterior has
    room: int = 10**9  # the draws that memory can hold


STATES = Task("states", 2000, passes=2, per_cell=0)
UNITS = Task("the table of units", 2000, per_cell=200)
# Under a random intercept each is given a draw of it. Without, they hardly differ between draws.
GRID_MEANS = Task("the means of p01 and p10", 200, passes=2, per_cell=0, least=16, fine=True)
MEANS = Task("the units' posterior means", 1000)
EXPECTED = Task("expected counts", 1000, passes=0, per_cell=500)
WIDE_EXPECTED = EXPECTED._replace(most=4000)  # under a random intercept they are far less certain
FORECAST = Task("the forecast", 2000)
SCORES = Task("the scores", 1000, passes=4, per_cell=20, integrated=True)
POINTWISE = Task("LOO and the marginal likelihood", 4000, per_cell=0, least=400, integrated=True)
EVIDENCE = Task("the marginal likelihood", 4000, passes=2, per_cell=0, least=400, integrated=True)
SAMPLED_STATES = Task("the paper's figures", 4000)
TREATMENT = Task("the treatment's effect", 1000, least=1000)
GROUPS = Task("the effects of groups", 4000, passes=0, per_cell=1)
REPLICATES = Task("the rootogram", 400)
CHI_SQUARE = Task(
    "the goodness-of-fit test", 10_000, passes=0, per_cell=5, least=500, at_one_point=True
)
FED_CHI_SQUARE = CHI_SQUARE._replace(per_cell=200)  # where simulated counts feed back


def pass_cost(blocks: Blocks) -> float:
    """The work of one pass of the kernel over the blocks, in roughly nanoseconds."""
    nodes = len(blocks.nodes) if blocks.link == links.INTEGRATED else 0
    lattice = 1 if blocks.log_sigma_at == ABSENT else 20
    if blocks.wander is not None:  # each node of the grid then takes passes of its own
        lattice, nodes = 4 * SIZES[blocks.wander.rule], 4 * nodes
    varying_parts = np.count_nonzero(np.diff(blocks.edges[1:, 1]))
    beside = 5 * int(varying_parts) + 2 * len(blocks.group_places)
    return blocks.counts.size * ((10 + nodes / 2) * lattice + beside)


def kernel_cost(model: Model, *, on_grid: bool, fine: bool = False) -> float:
    """`pass_cost` of the panel. Per-unit p01 and p10 are given unless it is `on_grid`."""
    nodes = model.nodes(fine)
    return pass_cost(model.blocks._replace(nodes=nodes if on_grid else nodes[:0]))


def shards(blocks: Blocks) -> int:
    """Into how many pieces one gradient is cut, for threads to share."""
    return int(np.clip(pass_cost(blocks) / _SHARD, 1, min(_MOST_SHARDS, len(blocks.counts))))


def runs(draws: int, cost: float) -> int:
    """Into how many pieces work on `draws` is cut, at `cost` each."""
    return int(np.clip(draws * cost / _RUN, 1, draws))


def is_worth_a_proposal(blocks: Blocks) -> bool:
    return pass_cost(blocks) >= _WORTH_A_PROPOSAL


def allowance(model: Model, task: Task, sampled: bool) -> int:
    """How many draws `task` may use. `sampled` says whether per-unit p01 and p10 were."""
    one_pass = kernel_cost(model, on_grid=task.integrated or not sampled, fine=task.fine)
    cost = task.passes * one_pass + task.per_cell * model.panel.counts.size
    return min(task.most, task.room, max(task.least, int(_NANOSECONDS / cost)))


def shortfall(used: dict[str, tuple[int, int]]) -> list[Note]:
    """From the draws used and the draws wanted, by the label of each task."""
    short = [
        f"{label} ({size:,} of {wanted:,})"
        for label, (size, wanted) in used.items()
        if size < wanted
    ]
    if not short:
        return []
    text = (
        f"To save time on a panel this large, fewer draws were used for {listing(short)}. Those "
        "figures carry more Monte Carlo error."
    )
    return [Note(Kind.FEWER_DRAWS, text)]


def periods_for_auto(panel: Panel) -> int:
    """Return how many of the latest periods auto may fit: at least two of every seasonal cycle."""
    schema = panel.schema
    cycles = [round(2 * schema.cycle(one.clock)) for one in schema.factors if one.clock]
    return max(_MOST_AUTO_CELLS // len(panel.units), _FEWEST_AUTO_PERIODS, *cycles)


def forecast_rows(units: int, horizon: int) -> int:
    """Return the rows to allow for, so that a further period changes no earlier one's draws."""
    return units * max(horizon, _USUAL_HORIZON)


def forecast(rows: int) -> Task:
    return FORECAST._replace(room=max(_MOST_SIMULATED // rows, FORECAST.least))


def member(rows: int, is_direct: bool) -> Task:
    """A mixture draws several counts from each simulation of its members, so they need fewer.

    Those of a direct member differ by little but their drawn counts.
    """
    return forecast(rows)._replace(most=_DIRECT if is_direct else components(rows))


def components(rows: int) -> int:
    """Return the simulations whose distributions a mixture is made of."""
    return int(np.clip(_MOST_COMPONENTS // rows, _DIRECT, 500))


def mixture(rows: int) -> int:
    """Return the counts that are drawn from it."""
    return int(np.clip(_MOST_COMPONENTS // rows, 1000, 4000))


def scores(cells: int, filters: int = 1) -> Task:
    """`filters` is how often the panel is gone through from its beginning."""
    room = max(_MOST_TRACKED // cells, SCORES.least)
    return SCORES._replace(passes=SCORES.passes * filters, room=room)


def further_scores(cells: int) -> Task:
    """`cells` are those to simulate, over all origins."""
    room = max(_MOST_SIMULATED_AHEAD // max(cells, 1), 200)
    return Task("the later horizons", 1000, passes=0, per_cell=1, at_one_point=True, room=room)


def stride_for_grid_means(model: Model, size: int, sampled: bool) -> int:
    """The fine grid of p01 and p10 is summed over for every so many of `size` draws."""
    if sampled or "unit_effect" in model.latent:
        return 1
    return max(1, size // allowance(model, GRID_MEANS, sampled))


def units(model: Model) -> Task:
    return UNITS._replace(fine="unit_effect" in model.latent)


def stride_for_means(size: int, tilted: bool) -> int:
    """Where `Posterior.for_means` doubles the work for one column, it takes every so many draws."""
    return max(1, size // 400) if tilted else 1


def thinning(model: Model, draws: int) -> int:
    """How many times as long poorly mixing chains of `draws` may run."""
    sampled = model.samples_transitions
    affordable = _LONGEST_RUN / (kernel_cost(model, on_grid=not sampled) * draws)
    return int(np.clip(affordable, 1, 2 if sampled else 8))


def is_normal_enough(model: Model) -> bool:
    """Say whether the mode and its normal can stand in for the draws of a second fit."""
    is_plain = not (model.rule.has_zero_state or model.levels.size)
    return is_plain and model.panel.observed.sum() > _LARGE and model.priors.table() is not None


def placebos(treated: int, timings: int, units: int, periods: int) -> int:
    """Say how many groups to try. Each site is worked out once for each timing that it is given."""
    if units * timings * periods <= _PLACEBO_CELLS:
        return _PLACEBOS[1]
    return int(np.clip(_PLACEBO_CELLS / (treated * periods), *_PLACEBOS))


def can_refit(model: Model) -> bool:
    return kernel_cost(model, on_grid=not model.samples_transitions) < _DEAREST_REFIT


def can_hold_unit_draws(draws: int, units: int) -> bool:
    return draws * units <= _MOST_UNIT_DRAWS


def can_hold_count_draws(draws: int, counts: int) -> bool:
    return draws * counts <= _MOST_COUNT_DRAWS


def draws_for_a_check(rows: int) -> int:
    """For a fit's check of itself, which must cost next to nothing."""
    return int(np.clip(6e5 / rows, 1, 400))
