"""The tuned numbers of the estimator and the intensifier."""

# The model of a mean.
REFIT_GROWTH = 1 / 7  # of the runs, after which its hyperparameters are fitted anew
CLEAR_LEAD = 3  # deviations of the noise: where the best settings differ by so much, it hides half of their order
SEPARATE_CASES = 16  # runs of a setting that the model sees one by one; it sees the mean of the rest
STRAIGHT = 15  # deviations of the noise, over which its scale is nearly linear
TAME = 4  # deviations above the good values, beyond which a value need not be fitted closely
RUGGED = 5  # over the root of their number: by that share, repeats may scatter less than the noise does by chance
ADDITIVE = 6.0  # the weight of a limit's linear kernel, since a limit tends to add up its variables' effects
POOLS = 64  # of neighbours, once the runs are too many for each setting to stand alone
LEAST_NEIGHBOURS = 5  # settings, before they have a say in each other's estimates

# Estimates.
LEAST_RUNS = 4  # of a setting, before it can lose or win a race. Its peers' scatter is worth as many
CAUTION = 0.5  # of its doubt, which is added to a setting's value when the answer is chosen
LUCK = 0.9  # of its doubt, by which a setting in a close race is taken to be flattered
OVERFIT = 0.2  # the same of its error, under `Cases`
SURPRISE = 3  # deviations from what its neighbours say, beyond which one good reading is not believed
FREAK = 8  # deviations below a setting's other readings, beyond which its best one is left out
OWN_CASES = 8  # with so many, a setting's own results weigh as much as the model's smooth mean
IMPUTATION_DOUBT = 1.5  # on an imputed mean's error, since the answer is the setting that the model flatters most
# On a limit's error, since the cheapest setting that seems to keep it has had some luck. Each variable with many levels
# adds to it, since the search can use each to find where the model errs.
LIMIT_DOUBT, DOUBT_EACH, MOST_DOUBT = 1.25, 0.05, 1.8
CONVINCING = 20  # cases that a setting must have had, or all, before a target or an error of 0 is claimed for it
RAREST = 1e-3  # a constraint that is constantly nearer to 0 is more likely a tolerance than a rate
FAILURE_RATE = 0.1  # which any setting is forgiven
UNLUCKY = 0.06  # a setting whose failures are less likely than this, at the others' rate, is passed over

# Repeats.
CONFIRM_EVERY = 60  # runs for each repeat or case that the incumbent must have had. More would slow a short search
REPEAT_SHARE = 0.4  # of the evaluations, while the incumbent has had too few
START_SHARE = 0.04  # of the runs or their cost, for the user's start, so that the gain over it is known
CLOSING_SHARE = 0.1  # of a known budget, which goes to confirming the answer
ENOUGH = 100  # evaluations of each of two points, after which they count as tied
MARGIN = 3  # standard errors, within which a setting is still in the race

# Cases.
CASE_EVERY = 14  # runs for each new seed: with more seeds the search is slower, and with fewer it overfits them
LIMIT_CASE_EVERY = 4  # the same while a limit is in doubt, since its mean over all seeds is what counts
MOST_CASES = 400  # that come into play by that pace

# Caps.
SLACK = 1.5  # a challenger's cap over the incumbent's time. With 1, a model would learn little of the runners-up
NEW_CASE_SHARE = 0.3  # of the time, for getting through each case once
DEAR_CASES = 2  # that a setting must have had to be the answer
SATED, LEAST_GAIN = 10, 0.05  # runs on cheap cases without such a gain, after which every third run is a dear one
SCOUTED_CASES = 4  # that the first setting tries at once, to find a cheap one
CHEAP_PART, SCREENING = 4, 0.7  # one case in so many is cheap, and at first those get this share of the time
THRIFTY_RUNS = 150  # after which that share has halved
OVERHEAD = 0.05  # of the mean cost, for starting any run

# The search by the model of a mean, and along limits that are read with noise.
BOWL_PRIOR = 0.005  # a ridge, or else the noise among a few close points would put walls round them
HOPEFUL = 0.2  # a setting with this chance of keeping the limits is as good a parent as a sure one
CONFIRMING = 6  # runs, with which a challenger should be able to prove that it keeps them
STRICTNESS = 4  # the power of a chance's shortfall from the confidence, where a point is meant to become the answer
LIMIT_BAND = 3  # deviations of the noise, within which the search stays beside a limit
LIMIT_EXPLORATION = 1.5  # multiplies the deviation of a limit's model
