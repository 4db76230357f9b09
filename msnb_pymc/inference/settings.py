"""How a model is to be fitted."""

import os
import secrets
from dataclasses import dataclass, field, fields
from typing import Any

from .. import limits
from ..errors import InputError, check_choice, check_whole


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class Settings:
    """See `msnb_pymc.fit`. Without a seed one is drawn, so that every fit records its own."""

    method: str = "mcmc"
    draws: int = 1000
    tune: int | None = None
    chains: int = 4
    seed: int = field(default_factory=lambda: secrets.randbits(31))
    target_accept: float | None = None
    sampler: str = "auto"

    def __post_init__(self) -> None:
        check_choice("method", self.method, ["mcmc", "mle", "map"])
        check_choice("sampler", self.sampler, ["auto", "nuts", "independence"])
        check_whole("draws", self.draws, 10, 10**6)
        check_whole("chains", self.chains, 1, 256)
        check_whole("seed", self.seed, 0, 2**63 - 1)
        if self.tune is not None:
            check_whole("tune", self.tune, 10, 10**6)
        if self.method == "mcmc":
            draws = self.chains * (self.draws + (self.tune or 0))
            advice = "Use fewer --draws, --tune or --chains."
            limits.check("draws over all chains", draws, limits.DRAWS, advice)
        accept = self.target_accept
        if accept is not None and not (isinstance(accept, float) and 0 < accept < 1):
            raise InputError(f"target_accept must lie between 0 and 1, not {accept!r}.")
        if accept is not None and self.sampler == "independence":
            raise InputError("target_accept is for NUTS, not for the independence sampler.")


SETTINGS = tuple(item.name for item in fields(Settings))


def take_settings(options: dict[str, Any]) -> Settings:
    """Remove the settings from `options`. None stands for the default."""
    given = {name: options.pop(name, None) for name in SETTINGS}
    return Settings(**{name: value for name, value in given.items() if value is not None})
