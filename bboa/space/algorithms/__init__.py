"""How a `FeasibleSet` works out its answers. Nothing else uses these modules."""
