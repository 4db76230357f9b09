"""Drawing one unit's counts inside compiled PyMC graphs."""

import numpy as np

from .jit import kernel


@kernel
def draw_series(
    rng: np.random.Generator,
    log_rate: np.ndarray,
    alpha: float,
    p01: np.ndarray,
    p10: np.ndarray,
    first: np.ndarray,
    seen: np.ndarray,
    prior: tuple[float, ...],
    largest: float,
) -> np.ndarray:
    """Counts where `seen`, else -1, from rates held below `largest`.

    Unless `prior` is zeros, it holds Beta shapes from which p01 and p10 are drawn in place of
    those given, and then whether the start is stationary.
    """
    own = prior[0] > 0
    up = rng.beta(prior[0], prior[1]) if own else 0.0
    down = rng.beta(prior[2], prior[3]) if own else 0.0
    out = np.full(len(log_rate), -1, dtype=np.int64)
    started, state = False, False
    for t in range(len(out)):
        if not own:
            up, down = p01[t], p10[t]
        if started:
            state = rng.random() < (1.0 - down if state else up)
        elif seen[t] > 0:
            started = True
            state = rng.random() < (up / (up + down) if prior[4] else first[t])
        if seen[t] > 0:
            rate = min(np.exp(log_rate[t]), largest) if state else 0.0
            if alpha > 1e-12 and rate > 0:
                rate = min(rng.gamma(1.0 / alpha, alpha * rate), largest)
            out[t] = rng.poisson(rate)
    return out
