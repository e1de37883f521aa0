"""The score of `auto` in batches of 8, given a quarter of the rounds, beside its score one point at a time.

python benchmarks/in_flight.py [SEEDS]
"""

import dataclasses
import functools
import sys

import bboa
from bboa.benchmark import box_problems, record, score


def in_batches(width, f, problem, seed):
    solver = bboa.Solver(list(zip(problem.lower, problem.upper, strict=True)), problem.x0, seed=seed)
    while not solver.done:
        for x in solver.ask(width):
            solver.tell(x, f(x))


def main(seeds=1):
    runs = []
    for problem in (problem for problem in box_problems() if problem.n <= 15):
        for name, width, speed in (("one at a time", 1, 1), ("8 in flight, 1/4 of the rounds", 8, 4)):
            for seed in range(int(seeds)):
                run = record(
                    functools.partial(in_batches, width), problem, 50 * (problem.n + 1) * width // speed, seed=seed
                )
                # An answer arrives when its round ends, and each round is charged as `speed` rounds.
                trace = [(speed * -(-count // width), value) for count, value in run.trace]
                runs.append(dataclasses.replace(run, solver=name, trace=[run.trace[0], *trace[1:]]))
    for name, value in score(runs).items():
        print(f"{name:32} {value:5.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
