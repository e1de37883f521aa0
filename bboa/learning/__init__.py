"""What the evaluations teach, by the default strategy's model of the whole space. No search depends on it."""
