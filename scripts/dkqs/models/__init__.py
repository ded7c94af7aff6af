"""The registry of models."""

from collections.abc import Callable
from dataclasses import dataclass

from dkqs import meanfield
from dkqs.chain import Chain
from dkqs.models import pair, site


@dataclass(frozen=True)
class Model:
    chain: Callable[..., Chain]
    check_size: Callable[[int, float, float], None]
    critical_p1: Callable[[float], float]
    density: Callable[[float, float], float]
    counts_pairs: bool = False  # such a chain takes `overflow` and a Gamma table


MODELS = {
    "site": Model(site.SiteChain, site.check_size, meanfield.site_critical_p1, meanfield.site_density),
    "pair": Model(pair.PairChain, pair.check_size, meanfield.pair_critical_p1, meanfield.pair_density, True),
}


def get_model(name: str) -> Model:
    if name not in MODELS:
        raise ValueError(f"unknown model {name!r}; choose from {', '.join(MODELS)}")
    return MODELS[name]
