"""Plain data and the versioned file that holds it. It knows nothing of solvers: it imports `strategies` and below."""
