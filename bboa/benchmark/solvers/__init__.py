"""Solvers by name: a peer, or a strategy with optional settings such as `nm-bboa,beta=50`."""

from __future__ import annotations

from bboa.benchmark.meter import Solve
from bboa.benchmark.solvers.peers import FRONT_PEERS, PEERS
from bboa.benchmark.solvers.strategies import named_strategy
from bboa.errors import InvalidValue


def named_solver(name: str, several: bool = False) -> Solve:
    """The solver for one objective or `several`, with its imports done so that no run is charged for them."""
    peers = FRONT_PEERS if several else PEERS
    if name in peers:
        return peers[name].load()
    if name in PEERS:
        raise InvalidValue(f"{name} is run with one objective only. The peers for fronts: {', '.join(peers)}.")
    return named_strategy(name, peers, several)
