"""Figures of a search: the public name of `bboa.views.plots`. They need matplotlib, the extra `plots`."""

from bboa.views.plots import convergence, front, path, payoff, slices

__all__ = ["convergence", "front", "path", "payoff", "slices"]
