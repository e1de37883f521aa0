"""Evaluate on a Dask cluster: share 24 servers among four stations so that customers wait least.

Needs `pip install '.[dask]'` in your clone. For a real cluster, replace LocalCluster with its scheduler's address.
"""

import heapq
import random

from distributed import Client, LocalCluster
from scipy.optimize import LinearConstraint

import bboa

SERVICE_MINUTES = [2.0, 6.5, 3.5, 5.0]


def minutes_in_system(servers, customers=3000):
    """Simulate four queues in a row, with one arrival a minute. Every point sees the same customers."""
    draw = random.Random(0).expovariate
    clock = 0.0
    arrivals = times = [clock := clock + draw(1) for _ in range(customers)]
    for count, mean in zip(servers, SERVICE_MINUTES, strict=True):
        free, leaving = [0.0] * count, []
        for time in sorted(times):
            leaving.append(max(time, free[0]) + draw(1 / mean))
            heapq.heapreplace(free, leaving[-1])
        times = leaving
    return (sum(times) - sum(arrivals)) / customers


if __name__ == "__main__":
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        result = bboa.minimize(
            minutes_in_system,
            [(1, 15)] * 4,
            x0=[6, 6, 6, 6],
            constraints=LinearConstraint([1, 1, 1, 1], 24, 24),
            maxfev=40,
            workers=client.get_executor(),
            seed=0,
        )
    print(f"An even split takes {minutes_in_system([6, 6, 6, 6]):.1f} minutes a customer.")
    print(f"{result.x} takes {result.fun:.1f}, found in {result.nfev} simulations.")
