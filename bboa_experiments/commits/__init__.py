"""Two commits side by side. The problems and the scores are this clone's, and only the solver is a commit's."""
