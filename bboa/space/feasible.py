"""The feasible set: the lattice points of a space that its known rules allow."""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from bboa.errors import InvalidValue, jargon, term
from bboa.space.algorithms.components import Component, list_components
from bboa.space.algorithms.guesses import fitted_linears, hidden_equalities
from bboa.space.algorithms.listing import FEW, Enumeration, Listing, Relation
from bboa.space.algorithms.polytope import Polytope, narrowed
from bboa.space.algorithms.projection import Projection
from bboa.space.algorithms.sampling import Sampler
from bboa.space.algorithms.stepping import Stepper
from bboa.space.box import Box
from bboa.space.clauses import Clause, Membership, Statement
from bboa.space.language.linear import Linear
from bboa.space.lattice import as_point, moved
from bboa.space.rules import Rules
from bboa.space.space import Point, Space

MOST_PAIRS = 4000  # pairs of columns between which `adjacent` tries a transfer and a swap
DETOURS, VIEWS = 4096, 8  # the sizes of two caches


class FeasibleSet(Box):
    """All that a search asks about what is allowed. Arrays of points have the shape (M, n), and hold whole numbers.

    Its bounds are those that the linear rules leave. Everything else is worked out when it is first asked for.

    Attributes:
        has_start: Whether a start was given.
        is_plain: Whether it is a box with no readable rules but linear ones, so a step leads to x + a·d or nowhere.
    """

    def __init__(self, space: Space, constraints: Any = (), start: Point | None = None) -> None:
        rules, self._given_start, self.has_start = Rules(space, constraints), start, start is not None
        self._linears = [clause.linear for clause in rules.clauses if clause.linear]
        bounds = narrowed(self._linears, np.array(space.lower, float), np.array(space.upper, float))
        super().__init__(rules, *bounds, start)
        self.is_plain = space.is_box and len(self._linears) == len(self.rules.clauses)
        self._whole: FeasibleSet | None = None  # the set that it is a view of

    @cached_property
    def is_empty(self) -> bool:
        """Whether a bounded search finds no point."""
        return not self.allows(self._given_start or self._middle) and not len(self._sampler.seeds)

    def check(self) -> None:
        """Refuse a set that is empty."""
        if self.is_empty:
            raise InvalidValue(
                f"No {jargon('point')} was found that {term('keeps_rules', 'satisfies constraints')}. "
                "Check that they and the bounds do not contradict each other, "
                f"or give an allowed {jargon('point')} as {term('x0', 'the start (x0)')}.",
                argument="constraints",
            )

    @cached_property
    def start(self) -> Point:
        """The given start, or the nearest allowed point. Without one: the middle of the box, or else of the set."""
        wanted = self._given_start or self._middle
        if self.allows(wanted) and (self._given_start or not self._sampler.walks):
            return wanted
        self.check()
        points = self.sample(64 if self.rules.holds_code else 512, np.random.default_rng(0))
        shares = self.to_unit(points := np.vstack([points, *[wanted] * self.allows(wanted)]))
        middle = self.to_unit(np.array(wanted)) if self._given_start else np.mean(shares, axis=0)
        origin = points[np.square(shares - middle).sum(axis=1).argmin()]
        target = np.array(wanted) if self._given_start else self.from_unit((middle * self.span + 0.5) / (self.span + 1))
        if not self._given_start:  # choices have no mean
            target[self.space.categories] = origin[self.space.categories]
        # The further steps are for rules that are functions, which `nearest` does not ask.
        trials = self.nearest(origin, target + np.linspace(0, 1, 64)[:, None] * (origin - target))
        return next(filter(self.allows, map(as_point, trials)), as_point(origin))

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Canonical points, near to uniform and whatever the start, with repeats; none if the set is empty."""
        return self._sampler.sample(count, rng)

    def scatter(self, shares: np.ndarray) -> np.ndarray:
        """A design in the unit cube as allowed points: `from_unit`, with samples in place of the forbidden ones."""
        points = self.from_unit(shares)
        if (forbidden := ~self.allows(points)).any():
            rng = np.random.default_rng(zlib.crc32(shares.tobytes()))  # so the points depend on the design alone
            points[forbidden] = self.sample(int(forbidden.sum()), rng)
        return points

    def nearest(self, origin: np.ndarray | Point, targets: np.ndarray) -> np.ndarray:
        """For each target, of any numbers, a canonical point near it that the readable rules allow; or else `origin`.

        It calls no rule that is a function, so where there are some, `allows` has the last word.
        """
        return self._projection.nearest(np.asarray(targets, float), np.asarray(origin, float))

    def neighbours(self, point: Point) -> list[Point]:
        """The allowed canonical points one step away in one active variable that is not continuous.

        A step leads to the next value that texts and candidates allow, to any other choice of a category, or takes an
        item of a permutation to the next place. A variable that it makes active is at rest, or near that.
        """
        space, x, found = self.space, np.array(point, np.int64), []
        for column in np.flatnonzero(space.active(x) & ~space.continuous).tolist():
            beside = [at for at in (x[column] - 1, x[column] + 1) if space.lower[column] <= at <= space.upper[column]]
            values = self.choices(point, column) if column in space.categories else list(map(int, beside))
            if self.is_plain:
                found += [(*point[:column], value, *point[column + 1 :]) for value in values]
            else:
                steps = (self._stepper.step(x, column, value) for value in values)
                found += [as_point(step) for step in steps if step is not None]
        return list(filter(self.allows, dict.fromkeys(found)))

    def adjacent(self, point: np.ndarray | Point) -> np.ndarray:
        """The `neighbours` and, under rules, the allowed points that a shortest transfer or a swap leads to."""
        x = np.array(point, float)
        points = np.array(self.neighbours(as_point(x)), float).reshape(-1, len(x))
        if self.rules:
            pairs = np.argwhere(((x > self.lower) & self.coupled)[:, None] & (x < self.upper) & self.coupled)
            first, second = pairs[:: 1 + len(pairs) // MOST_PAIRS].T
            transfers = np.zeros((len(first), len(x)))
            transfers[range(len(first)), first] -= 1
            transfers[range(len(first)), second] += 1
            swaps = transfers * (x[first] - x[second])[:, None]
            others = x + np.vstack([self.moves, -self.moves, transfers, swaps])
            points = np.vstack([points, self.space.canonical(others[self.allows(others)])])
        return np.unique(points[(points != x).any(axis=1)], axis=0)

    def around(self, point: Point) -> Enumeration:
        """The allowed points within one step of a point in each active variable, and at any choice of a category.

        A variable that becomes active takes one value, as in `neighbours`.
        """
        space, x = self.space, np.array(point, np.int64)
        active = space.active(x)
        reach = active * np.where(np.isin(range(len(x)), space.categories), np.max(space.upper), 1)
        inactive = {position for position in space.conditions.of if not active[space.columns[position][0]]}
        clauses = [clause for clause in self.rules.clauses if not clause.guards & inactive]
        relations = [relation for relation in self._relations if active[list(relation.columns)].all()]

        def settled(near: Point) -> Point | None:
            if inactive and not self.mask(np.array([near]))[0]:
                activated = self._stepper.activate(x, np.array(near))
                return near if activated is not None and self.allows(near := as_point(activated)) else None
            return near if self.allows(near) else None

        listing = Listing(space, range(len(space)), clauses, (self.clip(x - reach), self.clip(x + reach)), relations)
        return Enumeration(listing, settled if inactive or self.rules.holds_code else None)

    def reach(self, point: Point, direction: Point, step: int) -> Point | None:
        """Where a step that stays in the box leads: x + a·d, or else an allowed point that way; None if nowhere new."""
        target = moved(point, direction, step)
        return target if self.is_plain else self._detour(point, target)

    def choices(self, point: Point, column: int) -> list[int]:
        """The other choices of a category that may be allowed at a point."""
        return self._stepper.choices(np.array(point), column)

    def __iter__(self) -> Iterator[Point]:
        """The canonical points in a fixed order, lazily, as far as they can be listed in a few seconds."""
        return iter(self._enumeration)

    @property
    def complete(self) -> bool:
        """Whether an iteration has reached the last point. It rests on the rules themselves, and on no guess."""
        return self._enumeration.complete

    @cached_property
    def listed(self) -> np.ndarray | None:
        """All canonical points, if they are candidates or at most 100,000; else None. It may take seconds."""
        return self._listed(max(FEW, len(self.space.candidates or ())))

    @cached_property
    def few(self) -> np.ndarray | None:
        """`listed`, if there are at most 1,000 points. It is quick, since a sample shows when there are far more."""
        distinct = len(np.unique(self.sample(200, np.random.default_rng(0)), axis=0))
        return None if distinct > 195 else self._listed(1000)  # of 1,000 points, about 20 would be repeats

    def fixing(self, fixed: Mapping[int, int]) -> FeasibleSet:
        """A view of the points at which these columns are active and have these coordinates. It may be empty.

        It has the window and the unit cube of the whole set, so one model serves both.
        """
        return self._views(tuple(sorted(fixed.items())))

    @property
    def basis(self) -> np.ndarray:
        """Rows that span the steps which keep every equality: the free axes if there is none."""
        return self._sampler.polytope.basis

    @property
    def has_equalities(self) -> bool:
        return self._sampler.polytope.has_equalities

    @property
    def moves(self) -> np.ndarray:
        """Short steps that keep the equalities, one sign of each: the basis, and transfers under totals and budgets."""
        return self._sampler.polytope.moves

    @property
    def coordinates(self) -> np.ndarray:
        """The matrix that turns a step into its nearest combination of the basis."""
        return self._sampler.polytope.coordinates

    @cached_property
    def coupled(self) -> np.ndarray:
        """Which columns a text, a matrix or a function ties to others, so that transfers and swaps make sense."""
        coupled, space = np.full(len(self.lower), self.rules.holds_code), self.space
        for clause in self.rules.clauses:
            if isinstance(clause, Statement) and len(clause.formula.positions) > 1:
                coupled[[column for i in clause.formula.positions for column in space.columns[i]]] = True
        coupled[[column for own in space.permutations for column in own]] = False
        return coupled & (self.upper > self.lower)

    @cached_property
    def levels(self) -> dict[int, np.ndarray]:
        """The values of each column to which candidates, or rules with wide gaps, leave only some."""
        found = {}
        for columns, rows, _ in self._relations:
            for column, values in zip(columns, map(np.unique, np.asarray(rows).T), strict=True):
                if len(values) and (column in self._by_value or 2 * len(values) < values[-1] - values[0]):
                    found[column] = values.astype(float)
        return found

    @cached_property
    def gapped_levels(self) -> dict[int, np.ndarray]:
        return {column: values for column, values in self.levels.items() if column not in self._by_value}

    @cached_property
    def _by_value(self) -> set[int]:
        """The columns of candidates, whose distances are those of their values."""
        return {column for clause in self.rules.clauses if isinstance(clause, Membership) for column in clause.columns}

    @cached_property
    def _middle(self) -> Point:
        middle = self.clip(np.floor(self.space.unwarp(self.low + self.span / 2) + 1e-9))
        return as_point(self.space.canonical(self.ordered(middle, middle)))

    def _listed(self, most: int) -> np.ndarray | None:
        points = list(itertools.islice(self, most + 1))
        return np.array(points, float).reshape(-1, len(self.lower)) if len(points) <= most and self.complete else None

    @cached_property
    def _relations(self) -> list[Relation]:
        if self._whole:
            return [relation.within(self.space, self.lower, self.upper) for relation in self._whole._relations]  # noqa: SLF001
        return list_components(self.space, self.rules.clauses, (self.lower, self.upper))

    @cached_property
    def _components(self) -> list[Component]:
        return [Component(self.space, relation) for relation in self._relations]

    @cached_property
    def _enumeration(self) -> Enumeration:
        space, bounds = self.space, (self.lower, self.upper)
        listing = Listing(space, range(len(space)), self.rules.clauses, bounds, self._relations)
        return Enumeration(listing, (lambda x: x if self.allows(x) else None) if self.rules.holds_code else None)

    @cached_property
    def _sampler(self) -> Sampler:
        """Its polytope holds the linear rules, and those that the rules which are functions seem to be."""

        def sampler(linears: list[Linear], known: Iterable[Point]) -> Sampler:
            def hints() -> Iterable[Point]:
                return itertools.chain(filter(self.allows, known), self)

            return Sampler(self, Polytope(self, linears), self._relations, hints)

        known = [self._given_start or self._middle]
        if self._whole:
            return sampler(self._whole._sampler.polytope.linears, known)  # noqa: SLF001
        first = sampler([*self._linears, *fitted_linears(self)], known)
        if self.rules.holds_code and not self.space.candidates:
            points = first.sample(2 * len(self.lower) + 32, np.random.default_rng(0))
            if len(hidden := hidden_equalities(self, points)):
                second = sampler([*first.polytope.linears, *hidden], [*known, as_point(points[0])])
                return second if len(second.polytope.basis) < len(first.polytope.basis) else first
        return first

    @cached_property
    def _projection(self) -> Projection:
        return Projection(self, self._sampler.polytope, self._components)

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self, self._components)

    @cached_property
    def _detour(self) -> Callable[[Point, Point], Point | None]:
        return lru_cache(DETOURS)(self._stepper.detour)  # a sweep tries the same steps again and again

    @cached_property
    def _views(self) -> Callable[[tuple[tuple[int, int], ...]], FeasibleSet]:
        return lru_cache(VIEWS)(self._view)

    def _view(self, fixed: tuple[tuple[int, int], ...]) -> FeasibleSet:
        lower, upper, columns = self.lower.copy(), self.upper.copy(), [column for column, _ in fixed]
        lower[columns] = upper[columns] = [coordinate for _, coordinate in fixed]
        rules = self.rules
        if not self.within_bounds(lower):
            lower, upper, rules = self.lower, self.upper, Rules(self.space, "False")
        elif conditional := [i for i in self.space.conditions.of if set(columns).intersection(self.space.columns[i])]:
            rules = rules.with_clause(Clause(self.space, conditional))
        # It takes the plain attributes and the unit cube, and works out the rest for itself.
        view = object.__new__(FeasibleSet)
        vars(view).update({name: value for name, value in vars(self).items() if name not in vars(FeasibleSet)})
        view.lower, view.upper = narrowed(self._linears, lower, upper)
        wanted = self._given_start and as_point(self.space.canonical(view.clip(np.array(self._given_start))))
        view.rules, view.levels, view.gapped_levels = rules, self.levels, self.gapped_levels
        vars(view).update(_whole=self, _given_start=wanted, _limits=(as_point(view.lower), as_point(view.upper)))
        return view

    # Released strategies call these.
    snap, allowed = nearest, Box.mask

    def samples(self, rng: np.random.Generator, tries: int) -> Iterator[Point]:
        return map(as_point, self.sample(tries, rng))


Domain = FeasibleSet  # as released strategies import it
