"""What to evaluate next: the strategies, by name. They import `evidence`, `models` and below."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType

from bboa.errors import InvalidType, InvalidValue
from bboa.strategies.auto.search import Auto
from bboa.strategies.base import Strategy
from bboa.strategies.published.bfo import BFO
from bboa.strategies.published.dfl import DFL, SDFL, DFLOrd
from bboa.strategies.published.mads import MADS
from bboa.strategies.published.miso import MISO
from bboa.strategies.published.primitive import BBOA
from bboa.strategies.published.somi import SOMI

STRATEGIES: Mapping[str, Strategy] = MappingProxyType(
    {
        "auto": Auto(),
        "nm-bboa": BBOA(),
        "m-bboa": BBOA(memory=1),
        "nm-bboa-cone": BBOA(cones=True),
        "m-bboa-cone": BBOA(memory=1, cones=True),
        "nm-dcs": BBOA(grow=False),
        "m-dcs": BBOA(memory=1, grow=False),
        "nm-fs": BBOA(grow=False, expand=False),
        "m-fs": BBOA(memory=1, grow=False, expand=False),
        "dfl": DFL(),
        "dfl-ord": DFLOrd(),
        "sdfl": SDFL(),
        "bfo": BFO(),
        "mads": MADS(),
        "miso": MISO(),
        "so-mi": SOMI(),
    }
)


def resolve(strategy: str | Strategy) -> Strategy:
    """The strategy that a name or an object stands for."""
    if isinstance(strategy, Strategy):
        return strategy
    if not isinstance(strategy, str):
        raise InvalidType(f"strategy must be a name or a strategy object such as BBOA(beta=50), not {strategy!r}.")
    if strategy not in STRATEGIES:
        raise InvalidValue(f"Unknown strategy {strategy!r}. Choose one of: {', '.join(STRATEGIES)}.")
    return STRATEGIES[strategy]
