"""The tuned numbers of the estimator and the intensifier."""

# The model of a mean.
REFIT_GROWTH = 1 / 7  # of the runs, after which its hyperparameters are fitted anew
CLEAR_LEAD = 3  # deviations of the noise: where the best settings differ by so much, it hides half of their order
SEPARATE_CASES = 16  # runs of a setting that the model sees one by one; it sees the mean of the rest
POOLS = 64  # of neighbours, once the runs are too many for each setting to stand alone
LEAST_NEIGHBOURS = 5  # settings, before they have a say in each other's estimates

# Estimates.
LEAST_RUNS = 4  # of a setting, before it can lose or win a race. Its peers' scatter is worth as many
CAUTION = 0.5  # of its doubt, which is added to a setting's value when the answer is chosen
SURPRISE = 3  # deviations from what its neighbours say, beyond which one good reading is not believed
FREAK = 8  # deviations below a setting's other readings, beyond which its best one is left out
OWN_CASES = 8  # with so many, a setting's own results weigh as much as the model's smooth mean
IMPUTATION_DOUBT = 1.5  # on an imputed mean's error, since the answer is the setting that the model flatters most
CONVINCING = 20  # cases that a setting must have had, or all, before a target or an error of 0 is claimed for it
RAREST = 1e-3  # a constraint that is constantly nearer to 0 is more likely a tolerance than a rate
FAILURE_RATE = 0.1  # which any setting is forgiven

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
NEW_CASE_SHARE = 0.3  # of the time, for the first run in each case
