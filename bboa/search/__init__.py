"""The insides of a `Solver`: its state, the choice of the next run, edits, and the summary of where it stands."""
