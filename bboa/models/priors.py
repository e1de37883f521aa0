"""The tuned numbers of the models. Those of the search are in `bboa.strategies.auto.constants`."""

# The prior weight of a change: what it adds to the kernel's r², before that is divided by the root of the number of
# active variables.
SWITCH = 0.3  # of a variable with two values
CHOICE = 0.5  # to another of four choices; with more choices each says less of the others
LEVEL = 0.14  # to any other of a few levels, since one can be good and the next bad
RAMPS, TREND = 0.35, 0.6  # across a few levels: added up step by step, and with the square of the way
WIDE_RAMPS, WIDE_TREND = 0.2, 3.0  # the same across a wide range, which is more often smooth
RAMP_COUNT = 8  # stretches of a wide range, in each of which a cliff can be learned
MOST_CHOICES = 40  # of a category or an order; beyond, a feature for each choice or pair would cost too much
FEATURE_SPREAD = 0.5  # of a level's or a stretch's log weight about its variable's, whose own spread is 1
MANY_GROUPS = 25  # beyond them that spread grows, since few of many variables tend to matter

# Variances, over the signal's.
ROUGH = 0.1  # of the detail with a short reach
NOISE = 0.008  # the prior's median. Of exact values, it is what a smooth kernel cannot fit
CASE_VARIANCE = 0.1  # the same for a case's deviation, and for its offset
SLACK = 0.005  # allowed to the worst values, which a model need not fit closely

# The fit. Stopping early costs nothing on measured tables, but noise and given conditions need the finer weights.
QUICK_STEPS, THOROUGH_STEPS, LEARNING_RATE = 6, 12, 0.45
JITTER = 0.3  # of the prior's spread, on the fitted logarithms
MOST_POINTS = 100  # of a process that is fitted afresh, since that costs their cube. The model of a mean has twice that

# The transform of values.
KNEES = (0.3, 1.0, 3.0, 30.0)  # among which a local model chooses, from nearly logarithmic to nearly linear
KNEE, RANK_SHARE = 1.5, 0.45  # of the global GP. The model of a mean needs a straighter scale: twice the knee, no ranks
FAILURE_RANK = 0.65  # a failure is poor, but may be next to the best point

# The model of a mean.
SMOOTH_LEVELS = 10  # along an ordered variable with more, a mean is taken to be smooth: it has no `ROUGH` detail

# Cases.
SEPARATE_CASES = 16  # runs of a setting that the model sees one by one; it sees the mean of the rest
CASE_EVERY = 14  # runs for each new seed: with more seeds the search is slower, and with fewer it overfits them
CONFIRM_EVERY = 60  # runs for each case that the incumbent must have had. More of them would slow a short search
LEAST_SCALE = 0.05  # of the mean size: a case whose values are near 0 is not that much finer
IMPUTATION_DOUBT = 1.5  # on an imputed mean's error, since the answer is the setting that the model flatters most

# Earlier studies.
FIRST_TRUST, TRUST_PRIOR = 0.6, 1.5  # their weight in all before any result, and how many results each one's is worth
STACKED = 0.15  # the prior weight of all their predictions as features, by which any relation to them can be learned
