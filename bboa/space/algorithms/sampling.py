"""Draws allowed points near to uniformly: by rejection where that is cheap, and otherwise by Markov chains.

The chains move together, as the rows of an array. Every proposal is symmetric, and a chain takes it if it is allowed,
so the chains tend to the uniform distribution (Metropolis). The same proposals, taken if they break the rules no more,
first bring the chains into the set from random points of the box.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from bboa.space.algorithms.listing import Relation
from bboa.space.algorithms.polytope import Polytope, chord
from bboa.space.box import Box
from bboa.space.space import Point

CHAINS, CALLING_CHAINS = 256, 24  # the second where each step calls a rule that is a function
POOL = 1024  # states of the chains that are kept, for samples to start from
SWEEPS, LEAST_STEPS, MOST_STEPS = 40, 400, 800  # the chains take 40 steps for each column, within these limits
REFRESH = 8  # steps from the pool to a sample
LEAST_ACCEPTANCE = 1 / 16  # below it, the chains are cheaper than rejection
DESCENT_STEPS, PATIENCE = 3000, 120
GUESSES = 20_000  # calls in which a predicate's first allowed point is looked for near the corners
FINEST = 1e-6  # of its range: the shortest step of a continuous column, except in a descent

Transition = Callable[[np.ndarray, np.random.Generator], np.ndarray]


class Sampler:
    """Uniform means in the measure of `Box.from_unit`, except that the rows of a relation are equally likely.

    What it prepares comes from a fixed seed, so a sample depends on its own generator alone.

    Args:
        hints: Allowed points to start from, if it finds none of its own.
    """

    def __init__(
        self, box: Box, polytope: Polytope, relations: Sequence[Relation], hints: Callable[[], Iterable[Point]]
    ) -> None:
        self._box, self.polytope, self._relations, self._hints = box, polytope, relations, hints
        rules = self._rules = box.rules
        self._nonlinear = [clause for clause in rules.clauses if not clause.linear]
        # The chains need only move the columns of the rules that no relation keeps.
        self._tied = np.full(len(box.lower), rules.holds_code)
        unlisted = [clause for clause in rules.clauses if not any(clause in relation.clauses for relation in relations)]
        self._rejects = bool(unlisted) or rules.holds_code
        for clause in unlisted:
            self._tied[[column for position in clause.positions for column in box.space.columns[position]]] = True
        self._tied_relations = [relation for relation in relations if self._tied[list(relation.columns)].any()]
        self._tied[[column for relation in self._tied_relations for column in relation.columns]] = True

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Canonical points of shape (count, n), or (0, n) if no allowed point is known."""
        found = np.empty((0, len(self._tied)))
        if not self.walks:
            while len(found) < count:
                draws = self._draws(min(int((count - len(found)) / self._acceptance + 0.5), 2**14), rng)
                found = np.vstack([found, self._allowed(draws) if self._rejects else draws])
        elif count and len(pool := self._pool):
            starts = pool[rng.choice(len(pool), count, replace=count > len(pool))]
            *_, found = self._walk(starts, REFRESH, rng)
            found = np.where(self._box.allows(found)[:, None], found, starts)
            found = np.where(self._tied, found, self._draws(count, rng))
        return self._box.space.canonical(found[:count])

    @property
    def walks(self) -> bool:
        """Whether the set is so small a part of the box that samples come from the chains."""
        return self._acceptance < LEAST_ACCEPTANCE

    @cached_property
    def _acceptance(self) -> float:
        """The share of the draws that are allowed."""
        if not all(len(relation.rows) for relation in self._relations):
            return 0.0
        return len(self._accepted) / self._trials if self._rejects else 1.0

    @cached_property
    def seeds(self) -> np.ndarray:
        """Some allowed points, from as many places as it can; none if a bounded search finds none."""
        if not all(len(relation.rows) for relation in self._relations):
            return np.empty((0, len(self._tied)))
        found = self._accepted
        for points in () if len(found) >= 16 else self._attempts(np.random.default_rng(1)):
            if len(found := np.vstack([found, self._allowed(points)])):
                break
        return found

    @property
    def _trials(self) -> int:
        return CHAINS if self._rules.holds_code else 4 * CHAINS

    @cached_property
    def _accepted(self) -> np.ndarray:
        return self._allowed(self._draws(self._trials, np.random.default_rng(0)))

    @cached_property
    def _must_call(self) -> bool:
        """Whether the chains must call the functions, because the guessed linear constraints do not stand for them."""
        if not self._rules.holds_code:
            return False
        points = self._projected(self._draws(64, np.random.default_rng(2)))
        points = points[self._rules.mask(points) & ~self.polytope.residuals(points).any(axis=1)]
        return not len(points) or bool((self._rules.violations(points) > 0).mean() > 1 / 4)

    @property
    def _chains(self) -> int:
        return CALLING_CHAINS if self._must_call else max(8, min(CHAINS, 2**13 // len(self._tied)))

    @cached_property
    def _pool(self) -> np.ndarray:
        """States from the second half of the chains' run."""
        if not len(self.seeds):
            return self.seeds
        rng, steps = np.random.default_rng(3), int(np.clip(SWEEPS * self._tied.sum(), LEAST_STEPS, MOST_STEPS))
        states = self._walk(np.resize(self.seeds, (self._chains, len(self._tied))), steps, rng)
        every = max(2 * REFRESH, steps // 2 * self._chains // POOL)
        pool = self._allowed(np.vstack(list(itertools.islice(states, steps // 2 + every - 1, None, every))))
        return pool if len(pool) else self.seeds

    def _attempts(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Points that may be allowed, from the cheapest way to the dearest."""
        box = self._box
        # A predicate gives no slope to descend, but it often allows a corner, or sorted values.
        if self._rules.predicates and self._must_call:
            for corner in itertools.islice(itertools.cycle([0, 0, 0.5, 1]), GUESSES // CHAINS):
                shares, reach = rng.random((CHAINS, len(box.lower))), rng.random((CHAINS, 1)) ** 2
                shares[::8].sort(axis=1)
                shares[1::8], reach[::8], reach[1::8] = shares[::8, ::-1], 1, 1
                scaled = np.where(rng.random((CHAINS, 1)) < 0.5, reach, rng.random(shares.shape) < reach)
                yield self._projected(box.from_unit(corner + scaled * (shares - corner), canonical=False))
        yield self._descended(points := self._projected(self._draws(self._chains, rng)), rng)
        if self.polytope.linears and (solved := self.polytope.nearest_by_milp(points[0])) is not None:
            yield self._descended(np.tile(solved, (self._chains, 1)), rng)
        yield np.array(list(itertools.islice(self._hints(), 1)), float).reshape(-1, len(box.lower))

    def _draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        points = self._box.from_unit(rng.random((count, len(self._tied))), canonical=False)
        for relation in self._relations:
            points[:, list(relation.columns)] = relation.rows[rng.integers(len(relation.rows), size=count)]
        return points

    def _projected(self, points: np.ndarray) -> np.ndarray:
        held = np.isin(range(len(self._tied)), [j for t in self._relations if len(t.columns) > 1 for j in t.columns])
        lower, upper = (np.where(held, points, side) for side in (self._box.lower, self._box.upper))
        return self._box.clip(self.polytope.nearest(points, lower, upper, None))

    def _allowed(self, points: np.ndarray) -> np.ndarray:
        """Those that the rules themselves allow. The chains go by the polytope, which rounds and may be a guess."""
        return points[self._box.allows(points)]

    def _walk(self, points: np.ndarray, steps: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """The states of the chains after each step."""
        space, (lower, upper) = self._box.space, self._bounds
        for propose in itertools.islice(itertools.cycle(self._transitions), steps):
            trials = propose(points, rng)
            taken = ((trials >= lower) & (trials <= upper)).all(axis=1) & (trials != points).any(axis=1)
            if self.polytope.linears:
                taken &= ~self.polytope.residuals(trials).any(axis=1)
            if self._nonlinear:
                taken[taken] = self._rules.mask(trials[taken], self._nonlinear)
            if space.warp(points) is not points:  # on a log scale, the levels are not equally likely
                odds = self._box.widths(self._box.clip(trials)) / self._box.widths(points)
                taken &= rng.random(len(points)) < odds.prod(axis=1)
            if self._must_call:
                taken[taken] = self._rules.violations(trials[taken]) == 0
            yield (points := np.where(taken[:, None], trials, points))

    def _descended(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Random descent on the violation, until half of the points are allowed or none gets any nearer."""
        violations, idle = self._violations(points := points.copy()), 0
        transitions: list[Transition] = [self._swap, self._redraw, self._exchange]
        transitions += [self._to_an_end, lambda x, rng: self._jump(x, rng, finest=0)] * 2 * bool(len(self._moves))
        for propose in itertools.islice(itertools.cycle(transitions), DESCENT_STEPS):
            if (violations == 0).mean() >= 1 / 2 or (idle := idle + 1) > PATIENCE:
                break
            trials = propose(points, rng)
            rows = np.flatnonzero(self._box.within_bounds(trials) & (trials != points).any(axis=1) & (violations > 0))
            new = self._violations(trials[rows])
            idle *= not (new < violations[rows]).any()
            taken = new <= violations[rows]
            points[rows[taken]], violations[rows[taken]] = trials[rows[taken]], new[taken]
        return points

    def _violations(self, points: np.ndarray) -> np.ndarray:
        residuals, columns = abs(self.polytope.residuals(points)), np.ascontiguousarray(points.T, np.int64)
        total = (np.log1p(residuals) + (residuals > 0)).sum(axis=1)
        for clause in self._nonlinear:
            total += clause.shortfall(columns)
        if self._must_call:  # a function is only asked where the other rules hold
            total[total > 0] += 1e3
            total[total == 0] = self._rules.violations(points[total == 0]).clip(max=1e3)
        return total

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The box; on an open side the window, or as far again beyond the seeds if those are outside it."""
        box, least, most = self._box, self.seeds.min(axis=0), self.seeds.max(axis=0)
        lower = np.where(least < box.low, least - box.span, box.low)
        upper = np.where(most > box.low + box.span, most + box.span, box.low + box.span)
        lower, upper = np.where(box.open_below, lower, box.lower), np.where(box.open_above, upper, box.upper)
        return box.clip(lower), box.clip(upper)

    @cached_property
    def _transitions(self) -> list[Transition]:
        transitions: list[Transition] = [self._along_chord] * bool(len(self._moves))
        transitions += [self._swap, *transitions, *[self._redraw] * bool(self._tied_relations)]
        transitions += [self._transfer] * 3 * (len(self._families[0]) > 20)
        transitions += [self._jump] * bool(len(self._moves) and (self._nonlinear or self._must_call))
        return transitions + [self._exchange] * 2 * self._must_call

    @cached_property
    def _families(self) -> list[np.ndarray]:
        """The columns that may exchange values: those of no permutation, and then those of each."""
        free, orders = self._tied & (self._box.upper > self._box.lower), self._box.space.permutations
        plain = np.setdiff1d(np.flatnonzero(free), [column for own in orders for column in own])
        return [plain.astype(int), *(np.array(own)[free[own]] for own in orders)]

    @cached_property
    def _moves(self) -> np.ndarray:
        """The polytope's moves among the tied columns, with the basis repeated to make about a third of them."""
        basis, moves = self.polytope.basis, self.polytope.moves
        moves = np.vstack([moves, *[basis] * (len(moves) // max(1, 3 * len(basis)))])
        return moves[~np.delete(moves, self._families[0], axis=1).any(axis=1)].astype(float)

    def _random_moves(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._moves[rng.integers(len(self._moves), size=count)]

    def _chords(self, points: np.ndarray, moves: np.ndarray, *room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the largest multiple of each point's move that the polytope and two bounds allow."""
        least, most = chord(room[0] - points, room[1] - points, moves)
        low, high = self.polytope.chord(points, moves)
        return np.maximum(least, low), np.minimum(most, high)

    def _along_chord(self, points: np.ndarray, rng: np.random.Generator, moves: np.ndarray | None = None) -> np.ndarray:
        """Hit-and-run: a uniform point of the chord through each point along a random move."""
        moves = self._random_moves(len(points), rng) if moves is None else moves
        least, most = self._chords(points, moves, *self._bounds)
        return points + moves * np.floor(least + rng.random(len(points)) * (most - least + 1))[:, None]

    def _transfer(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Hit-and-run between any two columns, since among many the moves hold only a few of the pairs."""
        moves, (giver, taker) = np.zeros(points.shape), rng.choice(self._families[0], (2, len(points)))
        moves[range(len(points)), giver], moves[range(len(points)), taker] = -1, 1
        return self._along_chord(points, rng, moves)

    def _to_an_end(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """To an end of the chord, as when one ingredient replaces another. Not symmetric, so only a descent uses it."""
        box, moves = self._box, self._random_moves(len(points), rng)
        least, most = self._chords(points, moves, box.clip(points - box.span), box.clip(points + box.span))
        return points + moves * np.where(rng.random(len(points)) < 0.5, least, most)[:, None]

    def _jump(self, points: np.ndarray, rng: np.random.Generator, finest: float = FINEST) -> np.ndarray:
        """A multiple of a move, of any order of magnitude, for sets that are small beside the box."""
        moves = self._random_moves(len(points), rng)
        across = 1 / (abs(moves) / np.maximum(self._box.span, 1)).max(axis=1)
        return points + moves * _lengths(across, finest, rng)[:, None]

    def _exchange(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """More in one column and less in another, often by the same amount, for totals that are not known."""
        trials, rows = points.copy(), np.arange(len(points))
        if len(columns := self._families[0]):
            first, second = rng.choice(columns, (2, len(points)))
            gain, loss = (_lengths(self._box.span[[first, second]].min(axis=0), FINEST, rng) for _ in range(2))
            trials[rows, first] += gain
            trials[rows, second] -= np.where(rng.random(len(points)) < 0.5, gain, np.copysign(loss, gain))
        return trials

    def _swap(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Two columns exchange their values."""
        trials, rows = points.copy(), np.arange(len(points))
        if families := [columns for columns in self._families if len(columns) > 1]:
            columns = families[rng.integers(len(families))]
            first, second = columns[rng.integers(len(columns), size=(2, len(points)))]
            trials[rows, first], trials[rows, second] = points[rows, second], points[rows, first]
        return trials

    def _redraw(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Any row of one relation."""
        trials = points.copy()
        if self._tied_relations:
            columns, rows, _ = self._tied_relations[rng.integers(len(self._tied_relations))]
            trials[:, list(columns)] = rows[rng.integers(len(rows), size=len(points))]
        return trials


def _lengths(longest: np.ndarray, finest: float, rng: np.random.Generator) -> np.ndarray:
    """Whole numbers of either sign, whose logarithms are uniform from a share `finest` of the longest up to it."""
    shortest = np.maximum(1, finest * longest)
    sizes = np.floor(shortest * ((longest + 1) / shortest) ** rng.random(len(longest)))
    return np.where(rng.random(len(longest)) < 0.5, sizes, -sizes)
