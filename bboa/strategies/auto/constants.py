"""The tuned numbers of the default strategy. Those of its models are in `bboa.models.priors`.

n is the number of variables. Lengths are in shares of each range.
"""

# Who proposes. The local models gain about equally, and seldom share a mistake.
SHARES = {"poll": 0.15, "levels": 0.1, "quadratic": 2, "process": 2, "pieces": 2}
COARSE_SHARE = 20  # what the global GP gains when every variable has few levels, so that nothing is nearby
EARLY_SHARE = 2  # what it gains at the end of its opening; this fades as the history grows
BRANCH_SHARE = 0.25  # of the results, for the second best choice of a variable that makes others active

# The opening.
DESIGN_POINTS = 4  # chosen to be unlike each other, before any model is fitted
GLOBAL_OPENING = 10  # evaluations beyond n that the global GP chooses, and in which no branch is owed anything
GOOD_START = 5  # evaluations beyond n/2: if none of them beats the start, a sweep from it takes over
SWEEP_LENGTH = 3.5  # evaluations for each line of a sweep, after which a log has replaced it
SLIGHT = 0.04  # of the largest change: among many variables, a line that changes less is finished last

# The global GP. Exploration weights multiply its deviation, since ranks hide how much better a point can be.
CANDIDATES = 500
PARENTS = 8  # the best points, whose variants are the candidates
EXPLORATION, WIDE_EXPLORATION = 1.8, 2.4  # with few levels and with wide ranges, at `SETTLED` results
SETTLED = 20  # it falls with their fifth root; under given conditions much faster, since every point is lived with
WARM_EXPLORATION = 0.6  # of that, where earlier studies have done some of the exploring
SCALARISED_SHARE = 0.4  # of the picks with several objectives
REFERENCE = 1.25  # the hypervolume's reference point, where the front runs from 0 to 1
FRONT_POLL = 0.1  # the share that the poll gains with each n + 1 evaluations that add nothing to the front

# The trust region.
FIRST_RADIUS, WIDEST_RADIUS = 0.2, 0.33
GROWTH, SHRINKAGE = 1.22, 0.9  # after a success and a failure nearby, with six variables; slower with more
REACH = 3  # in radii and lattice steps: what lies further off says nothing of the region
QUIET = 2.5  # evaluations over n at the start of a descent whose failures leave the radius alone
SHAPE = 0.8  # the power of the local GP's metric that shapes the region, a little rounder in case it errs
RECENT = 300  # results that the local models may use, with half as many older ones nearby

# The end of a descent.
PATIENCE, SHORT_PATIENCE = 9, 5  # evaluations over n + 1 without progress, at the incumbent and elsewhere
LEAST_GAIN = 0.15  # of the gap to the incumbent: a descent that gains less in a step will not catch up
LEAST_MOVE = 1e-7  # continuous variables that move less have converged
LONGEST_REPLAY = 3000  # evaluations; of earlier ones, only the best matters

# Line searches.
FIRST_STEP = 0.25
NARROWING = 0.35  # of a stencil after a round that gained too little, and of each of a polish's differences
SLOW = 0.05  # a recent gain below this share of the whole gain calls for a stencil

# The local models.
LOCAL_POINTS, LOCAL_POINTS_EACH = 20, 5.5  # of the local GP: so many, and more for each variable
QUADRATIC_POINTS = 1.3  # over the number of a quadratic's coefficients
PIECES, PIECE_POINTS = 4, 9  # in the maximum of pieces; and its points for each variable
METRIC_RATE, LONGEST_CLIMB = 0.3, 0.13  # of one step up the local GP's likelihood
AXIS_PRIOR, TILT_PRIOR = 0.15, 2  # how strongly its metric is pulled towards round, and towards the axes
AMBITION = 1.5  # it aims to beat the centre by this many times the centre's lead over the next best points
SHORTLIST = 5  # of another model's best points, among which it chooses
ROUNDS, DRAWS = 3, 48  # of candidates; in many variables, four draws for each
CROWDED = 0.2  # of the radius: this near a pending point, a candidate would tell little more
TOLERATED_RISK = 0.3  # of failure; an optimum often borders on it

# Under noise and cases.
LEAST_SMOOTH = 0.3  # the share of the points that the model of the mean chooses, however clear the differences are
GREEDY_SHARE = 0.4  # of those, at its least mean. Under noise a third as many, since the incumbent is also repeated
