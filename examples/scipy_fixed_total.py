"""Share 30 servers among six queues so that customers wait least, through scipy.optimize.minimize.

The total is a LinearConstraint, so every plan that is evaluated uses exactly 30 servers.
"""

import math

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from bboa_adapters import bboa_method

ARRIVALS = np.array([6.5, 4.2, 3.1, 2.4, 1.3, 0.6])  # customers an hour; a server handles one an hour
SERVERS = 30


def queue_length(load, servers):
    """The mean number waiting in an M/M/c queue, by Erlang's C formula."""
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = load * blocked / (count + load * blocked)
    busy = load / servers
    return blocked / (1 - busy * (1 - blocked)) * busy / (1 - busy)


def minutes_waited(plan):
    return 60 * sum(map(queue_length, ARRIVALS, plan.astype(int))) / ARRIVALS.sum()


fewest = np.floor(ARRIVALS) + 1  # with fewer, a queue grows without end
by_share = np.array([11, 7, 5, 4, 2, 1])  # in proportion to the arrivals
res = minimize(
    minutes_waited,
    by_share,
    method=bboa_method,
    bounds=[(least, SERVERS) for least in fewest],
    constraints=LinearConstraint(np.ones(6), SERVERS, SERVERS),
    options={"maxfev": 100, "seed": 0},
)

plans = math.comb(SERVERS - int(fewest.sum()) + 5, 5)
print(f"In proportion to arrivals: {by_share.tolist()}, a mean wait of {minutes_waited(by_share):.2f} minutes.")
print(f"Best of {res.nfev} plans tried, out of {plans}: {res.x.astype(int).tolist()}, {res.fun:.2f} minutes.")
