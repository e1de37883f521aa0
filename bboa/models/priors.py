"""The tuned numbers of the models. Those of the search are in `bboa.strategies.auto.constants`."""

# The prior weight of a change: what it adds to the kernel's r², before that is divided by the root of the number of
# active variables.
CHANGE = 0.25  # for each bit of a choice, and for all the ramps of a range together. A level of a few has half of it
TREND, WIDE_TREND = 0.5, 3.0  # with the square of the way across a few levels; and a wide range, more often smooth
RAMP_COUNT = 8  # stretches of a wide range, in each of which a cliff can be learned
MOST_CHOICES = 40  # of a category or an order; beyond, a feature for each choice or pair would cost too much
FEATURE_SPREAD = 0.5  # of a level's or a stretch's log weight about its variable's, whose own spread is 1

# Variances, over the signal's.
ROUGH = 0.1  # of the detail with a short reach
NOISE = 0.01  # the prior's median. Of exact values, it is what a smooth kernel cannot fit
CASE_VARIANCE = 0.1  # the same for a case's deviation, and for its offset

# The fit. Stopping early costs nothing on measured tables, but noise and given conditions need twice the steps.
STEPS = 6
PRIOR_POINTS = 12  # results that the prior is worth, when a fit is perturbed
MOST_POINTS = 100  # of a process that is fitted afresh, since that costs their cube. The model of a mean has twice that
MOST_PENDING = 32  # the latest, which a model takes into account

# The transform of values.
KNEES = (0.3, 1.0, 3.0, 30.0)  # among which a local model chooses, from nearly logarithmic to nearly linear
KNEE, RANK_SHARE = 1.5, 0.5  # of the global GP. The model of a mean needs a straighter scale: twice the knee, no ranks
FAILURE_RANK = 0.65  # a failure is poor, but may be next to the best point

# The maximum of pieces.
PIECES = 4
SOFTNESSES = (0.22, 0.07, 5)  # of the maximum: at the first and the last of so many steps of the fit
PLANE = 20  # the variance of a piece's level and slope, over that of its curvature

# The model of a mean. The numbers that decide about repeats and answers are in `bboa.estimation.constants`.
SMOOTH_LEVELS = 10  # along an ordered variable with more, a mean is taken to be smooth: it has no `ROUGH` detail
LEAST_SCALE = 0.05  # of the mean size: a case whose values are near 0 is not that much finer
LEAST_SETTINGS = 3  # that a case must have had, before anything is concluded of how they differ on it
FLAT = 0.01  # of the usual differences between settings: a case with less says nothing of them
CHANCE_SPREAD = 3.5  # over the root of their number: by so much the logarithm of their spread can be off by chance

# Earlier studies.
FIRST_TRUST = 0.6  # their weight in all before any result. Each one's is worth one result
EARLIER_POINTS = 24  # their best ones, among whose variants the search looks
STACKED = 0.1  # the prior weight of all their predictions as features, by which any relation to them can be learned
