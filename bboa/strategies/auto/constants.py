"""The tuned numbers of the default strategy. Those of its models are in `bboa.models.priors`.

n is the number of variables. Lengths are in shares of each range.
"""

# Who proposes. Each local model has a share of 1, since they gain about equally and seldom share a mistake.
LEAST_SHARE = 0.1  # of the poll and of the global GP, which seldom gain where local models can be fitted
COARSE_SHARE = 10  # what the global GP gains when every variable has few levels, so that nothing is nearby
BRANCH_SHARE = 0.25  # of the results, for the second best choice of a variable that makes others active

# The opening.
DESIGN_POINTS = 4  # chosen to be unlike each other, before any model is fitted
GLOBAL_OPENING = 14  # evaluations beyond n that the global GP chooses, and in which no branch is owed anything
SWEEP_LENGTH = 3  # evaluations for each line of a sweep. So many failures also leave a new descent's radius alone

# The global GP.
CANDIDATES = 500
PARENTS = 8  # the best points, whose variants are the candidates
BOLD_SHARE = 0.3  # of the variants, which make a larger change: in every variable, by a swap, or twice over
LOG_NUDGES = (-4, -1)  # between which the logarithm of a small change is uniform
EXPLORATION = 2.2  # multiplies its deviation at `SETTLED` results, since ranks hide how much better a point can be
SETTLED, SETTLING = 20, 0.2  # it falls with this power of the results, and faster under given conditions
WARM_EXPLORATION = 0.5  # of that, where earlier studies have done some of the exploring
ALIKE = 0.1  # values of a batch that are this near to an earlier one's tell little more
LEAST_CHANCE = 0.02  # of success, so that no place is given up for good

# Several objectives.
REFERENCE = 1.25  # the hypervolume's reference point, where the front runs from 0 to 1
FRONT_POLL = 0.1  # the share that the poll gains with each n + 1 evaluations that add nothing to the front

# The trust region.
RADIUS = 0.25  # the first, and half of the widest; also the first step of a line search
DAMPING = 3  # a failure nearby divides the radius by exp(1 / (n + DAMPING)), and a success undoes two
REACH = 3  # in radii and lattice steps: what lies further off says nothing of the region
SHAPE = 0.3  # the power of the local GP's metric that shapes the region. It often errs on rugged ground
RECENT = 300  # results that the local models may use, with half as many older ones nearby

# The end of a descent.
PATIENCE = 10  # evaluations over n + 1 without progress; half as many away from the incumbent
LEAST_GAIN = 0.15  # of the gap to the incumbent: a descent that gains less in a step will not catch up
LEAST_MOVE = 1e-7  # continuous variables that move less have converged
RESTART_DRAWS = 8  # with more, the furthest point would always be a corner
LONGEST_REPLAY = 3000  # evaluations; of earlier ones, only the best matters

# Line searches.
MEMORY = 4  # M of Alg 13: a nonmonotone search goes on while it beats the worst of so many centres
SLIGHT = 0.05  # of the largest change or the whole gain. Such a line is finished last; such a gain calls for a stencil
BACKOFF = 3  # by which a stencil narrows, and waits longer, after a round that gained too little

# The local models.
LOCAL_POINTS, LOCAL_POINTS_EACH = 20, 5  # of the local GP, and more for each variable. The pieces take twice as many
LEAST_POINTS = 3  # for each variable: the pieces wait for so many, and no cap on a model's points goes below it
QUADRATIC_POINTS = 1.3  # over the number of a quadratic's coefficients
QUADRATIC_SHARE = 0.7  # of the radius, since a quadratic has no doubt to hold it back
LOCAL_SCALE = 0.35  # of the local GP's length scale, over which its points spread at first
METRIC_RATE = 0.3  # of one step up the local GP's likelihood
AXIS_PRIOR, TILT_PRIOR = 0.15, 2  # how strongly its metric is pulled towards round, and towards the axes
SHORTLIST = 5  # of another model's best points, among which it chooses
ROUNDS, DRAWS, ELITE = 3, 48, 3  # of the evolution strategy that minimises a local model
CROWDED = 0.2  # of the radius: this near a pending point, a candidate would tell little more
CLUSTERED = 0.35  # failures show a pattern if more than this share of them have another as their nearest point

# Under noise and cases.
LEAST_SMOOTH = 0.3  # the share of the points that the model of the mean chooses, however clear the differences are
DIFFERENCE_STEPS = (1 / 3, 1 / 9)  # of `RADIUS`, for the Newton steps that refine its best candidate
GREEDY_SHARE = 0.4  # of its points, at its least mean

# Under a fidelity, and where runs were cut short.
DEPTH_WEIGHT = 0.15  # the prior weight of the way from the least effort to the most, as of a change in a variable
THRIFT = 0.6  # the power of a run's cost that divides its worth. Below 1, since a short run needs a full one after it
FULL_SHARE, FIRST_FULL = 0.25, 0.8  # the least share of the cost for full runs; the first is due that much sooner
LOCAL_SHARE, LOCAL_AFTER = 0.8, 1.5  # of the full runs in the end, for local models; after so many for each variable
BEFORE_START = 6  # full runs, after which the user's start gets one
LEAST_CURVES = 2  # of complete runs, before the values of those that were cut short count as predictions
CURVE_SHARE = 0.8  # of the points, for the model that reads them so. It cannot know that a pruner may never let one end
