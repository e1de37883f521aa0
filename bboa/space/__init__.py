"""What may be evaluated: variables, rules, the allowed points, lattice arithmetic. It imports only `errors`."""

from bboa.space.space import Point, Space

__all__ = ["Point", "Space"]
