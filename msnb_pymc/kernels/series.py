"""Drawing one unit's counts inside compiled PyMC graphs."""

import numpy as np

from ..maths.codes import GIVEN_POSITIVE, UNOBSERVED
from .jit import kernel


@kernel
def draw_series(
    rng: np.random.Generator,
    log_rate: np.ndarray,
    alphas: np.ndarray,
    p01: np.ndarray,
    p10: np.ndarray,
    first: np.ndarray,
    roles: np.ndarray,
    prior: tuple[float, ...],
    largest: float,
) -> np.ndarray:
    """Counts from rates held below `largest`, but -1 where `roles` holds one of `codes`.

    Unless `prior` is zeros, it holds Beta shapes from which p01 and p10 are drawn in place of
    those given, and then whether the start is stationary.
    """
    own = prior[0] > 0
    up = rng.beta(prior[0], prior[1]) if own else 0.0
    down = rng.beta(prior[2], prior[3]) if own else 0.0
    out = np.full(len(log_rate), -1, dtype=np.int64)
    started, belief = False, 0.0  # P(count state | the counts so far)
    for t in range(len(out)):
        if not own:
            up, down = p01[t], p10[t]
        if started:
            belief = belief * (1.0 - down) + (1.0 - belief) * up
        if roles[t] == UNOBSERVED:
            continue
        if not started:
            started, belief = True, up / (up + down) if prior[4] else first[t]
        alpha, rate = alphas[t], min(np.exp(log_rate[t]), largest)
        if roles[t] >= 0:
            mixed = rate if rng.random() < belief else 0.0
            if alpha > 1e-12 and mixed > 0:
                mixed = min(rng.gamma(1.0 / alpha, alpha * mixed), largest)
            out[t] = rng.poisson(mixed)
        if out[t] > 0 or roles[t] == GIVEN_POSITIVE:
            belief = 1.0
        else:
            quiet = belief * np.exp(-np.log1p(alpha * rate) / alpha if alpha > 1e-12 else -rate)
            belief = quiet / (quiet + (1.0 - belief) + 1e-300)
    return out
