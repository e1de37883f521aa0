"""A solver that lives in a file or on a server, which several processes can share."""

from __future__ import annotations

import contextlib
import functools
import numbers
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast, overload

from bboa.errors import InvalidType, InvalidValue, term, whole_number
from bboa.evidence.answers import Answer
from bboa.evidence.limits import read_limits
from bboa.evidence.objectives import Objectives
from bboa.formats.address import is_url
from bboa.result import Result
from bboa.search.editing import Changes
from bboa.search.state import Revisions, State
from bboa.search.warm_start import read_earlier, result_of
from bboa.solver import Solver
from bboa.space import Space
from bboa.space.configuration import Configuration
from bboa.storage.backends import open_store
from bboa.storage.ledger import Ledger
from bboa.storage.replica import create
from bboa.storage.rescue import rescuing
from bboa.storage.settings import StoredSettings
from bboa.storage.store import StorageError, Store, repeating

if TYPE_CHECKING:
    from bboa.actions import Actions

Method = TypeVar("Method", bound=Callable[..., Any])
CHANGE_SPACE = "Study(path).change(space) or `bboa change`"
OTHER_SPACE = f"Use its space, or a new study; or go on in this one with {term('change', CHANGE_SPACE)}."


def _inside(method: Method, *, write: bool = False) -> Method:
    """A method of `Solver` as one transaction."""

    @functools.wraps(method)
    def call(study: Study, *arguments: Any, **keywords: Any) -> Any:
        return study.ledger.atomically(lambda: method(study, *arguments, **keywords), write=write)

    return cast(Method, call)


def _rescued(tell: Method) -> Method:
    @functools.wraps(tell)
    def call(study: Study, *arguments: Any, **keywords: Any) -> None:
        with study.rescuing(None, lambda stand_in: stand_in.tell(*arguments, **keywords)):
            tell(study, *arguments, **keywords)

    return cast(Method, call)


def _fresh(inherited: Any) -> Any:
    """A property of `Solver` that first takes in what other processes have written."""
    return property(_inside(inherited.fget))


class Study(Solver):
    """A `Solver` in a SQLite file or on a PostgreSQL server. Each ask, tell and edit is on disk before it returns.

    The first call creates the study, and every later one goes on with it. Processes and threads can share it.
    A point that was asked for stays pending until it is told or cancelled, even if its process ends.

    Args:
        path: The file, or a URL such as "postgresql://user@host/database#NAME".
        space, x0, solver_arguments: As for `Solver`. An existing study needs none of them, except known constraints
            that are functions. Its space, `objectives`, `maximize`, `noisy`, `limits` and `confidence` must be the
            stored ones; `target` and `constraints` replace those for this object; `x0`, `seed`, `strategy` and
            `earlier` count only when it is created.
    """

    def __init__(self, path: str | os.PathLike[str], space: Any = None, x0: Any = None, **solver_arguments: Any):
        store = open_store(path)
        self.path, self._name = store.location, store.name
        if space is None and x0 is not None:
            raise InvalidType("x0 needs space. Give both to create a study, or neither to open one.")
        earlier = solver_arguments.pop("earlier", None)
        first, earlier = (earlier, None) if store.is_blank() else (None, earlier)
        wanted = None if space is None else Solver(space, x0, **solver_arguments, earlier=first)
        if wanted is not None:
            create(store, wanted)
        settings = StoredSettings(store, solver_arguments.get("constraints"))
        if wanted is not None:
            self._check_space(wanted, settings.arguments["space"])
        self._take_up(settings.arguments, {**solver_arguments, "x0": x0}, wanted)
        self.ledger = Ledger(store, settings)
        self._check_earlier(earlier)

    @property
    def state(self) -> State:  # type: ignore[override]
        return self.ledger.solver.state

    @property
    def actions(self) -> Actions:
        """What a front end does with a study, by id and in sheets. It is not public."""
        from bboa.actions import Actions

        return Actions(self)

    def __repr__(self) -> str:
        return f"Study({str(self.path)!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a copy opens the same study. A pickle holds no password."""
        rules = self.ledger.settings.rules_to_pass_on(self.state)
        return functools.partial(Study, constraints=rules, target=self.target), (self.path,)

    nfev = _fresh(Solver.nfev)
    enqueued = _fresh(Solver.enqueued)
    noisy = _fresh(property(lambda study: study.state.noisy))
    limits = _fresh(Solver.limits)
    confidence = _fresh(property(lambda study: study.state.confidence))
    pending = _fresh(Solver.pending)
    status = _fresh(Solver.status)
    space = _fresh(property(lambda study: study.state.space))
    __contains__ = _inside(Solver.__contains__)
    allows = _inside(Solver.allows)
    result = _inside(Solver.result)
    tell = _rescued(_inside(Solver.tell, write=True))
    reserve = _inside(Solver.reserve, write=True)
    cancel = _inside(Solver.cancel, write=True)
    correct = _inside(Solver.correct, write=True)
    forget = _inside(Solver.forget, write=True)

    @property
    @_inside
    def can_ask(self) -> bool:
        return super().can_ask or any(map(self.ledger.is_wanted, self.ledger.expired()))

    @overload
    def ask(self, n: None = None, *, fixed: Any = None, same: Any = None, lease: float | None = None) -> Any: ...

    @overload
    def ask(self, n: int, *, fixed: Any = None, same: Any = None, lease: float | None = None) -> list[Any]: ...

    def ask(self, n: int | None = None, *, fixed: Any = None, same: Any = None, lease: float | None = None) -> Any:
        """As `Solver.ask`. Points whose lease is over come first.

        Args:
            lease: The seconds after which others may take these points, if they are not told. A late answer counts.
        """
        count = 1 if n is None else whole_number(n, "n", 0)
        points = [ticket.x for ticket in self.ledger.ask(count, fixed=fixed, same=same, lease=lease)]
        return points[0] if n is None else points

    def copy(self, target: str | os.PathLike[str]) -> Study:
        """Copy the whole study to a file or a URL where there is none yet, and return the copy."""
        store = open_store(target)
        contents = self.ledger.contents()
        if not repeating(lambda: store.create(contents)):
            raise InvalidValue(f"{store.name} exists, and a copy overwrites nothing. Give a new name.")
        if self.ledger.settings.lacks_code:
            return _viewing(store)
        return Study(store.location, constraints=self.ledger.settings.rules_to_pass_on(self.state), target=self.target)

    def save(self, path: str | os.PathLike[str]) -> None:
        if is_url(path):
            raise InvalidValue("save writes a JSON file. To put the study on a server, use copy.")
        if isinstance(self.path, Path) and os.path.exists(path) and self.path.samefile(path):
            raise InvalidValue("path is the study itself, which is always saved. For a copy, give another path.")
        with self.ledger.transaction():
            self.ledger.wake()
            super().save(path)

    def rescuing(self, number: int | None, tell: Callable[[Solver], Any]) -> contextlib.AbstractContextManager[None]:
        """`rescue.rescuing` for the result of an id, which `tell` can give to any solver. It is not public."""
        return rescuing(self.ledger.store, lambda: self.actions.unstored(number, tell))

    def enqueue(self, x: Any) -> bool:
        return self.ledger.enqueue(x)

    def _record(self, config: Configuration, answer: Answer) -> None:
        self.ledger.tell(self.ledger.waiting(config), config, answer)

    def _hold(self, config: Configuration) -> None:
        self.ledger.add_request(config)

    def _release(self, config: Configuration) -> bool:
        if (number := self.ledger.waiting(config)) is not None:
            self.ledger.withdraw(number, "cancelled")
        return number is not None

    def _change(self, changes: Changes) -> None:
        self.ledger.change(changes)

    def _revise(self, revisions: Revisions, names: list[str]) -> None:
        self.ledger.revise(revisions, names)

    def _check_earlier(self, given: Any) -> None:
        """The study has its own copies, so their files need no longer exist."""
        with contextlib.suppress(StorageError):
            if not all(any(map(study.is_like, self.state.earlier)) for study in read_earlier(given, self.objectives)):
                advice = "To add one, use change(earlier=[...]) or `bboa change --earlier`."
                warnings.warn(f"{self._name} goes on with its own earlier studies. {advice}", stacklevel=3)

    def _check_space(self, wanted: Solver, space: Space) -> None:
        given, stored = _by_label(wanted.space), _by_label(space)
        if given == stored and not space.same_candidates(wanted.space):
            raise InvalidValue(f"{self._name} holds a study with other candidates. {OTHER_SPACE}")
        # Points that are dicts have no order, but the arrays that scipy's constraints see have one.
        if given == stored and (list(given) == list(stored) or not wanted.state.domain.rules.bounded):
            return
        label = next((label for label in [*given, *stored] if given.get(label) != stored.get(label)), None)
        difference = (
            "the variables are in another order"
            if label is None
            else f"{label} is {stored.get(label, 'absent'):.200} there and {given.get(label, 'absent'):.200} here"
        )
        raise InvalidValue(f"{self._name} holds a study with a different space: {difference}. {OTHER_SPACE}")

    def _take_up(self, stored: dict[str, Any], given: Mapping[str, Any], wanted: Solver | None) -> None:
        """Combine the caller's arguments with the stored ones."""
        if not (given := {name: value for name, value in given.items() if value is not None}):
            return
        own = stored["objectives"]
        # Their order says what a sequence of values means.
        senses = Objectives(given.get("objectives", own)).senses
        if list((senses or {}).items()) != list((own or {}).items()):
            held = f"objectives={own}" if own else "one objective, and no objectives="
            raise InvalidValue(f"{self._name} holds a study with {held}. Use that, or a new study.")
        if own and given.pop("maximize", False):
            raise InvalidValue(f"{self._name} holds a study with objectives={own}. Leave maximize out.")
        wanted = wanted or Solver(**{**stored, **given})
        for name in ("maximize", "noisy"):
            if name in given and getattr(wanted, name) != stored[name]:
                later = "; or go on with replicates, by change(noisy=True)" * (name == "noisy" and wanted.noisy)
                raise InvalidValue(
                    f"{self._name} holds a study with {name}={stored[name]}. Use that, or a new study{later}."
                )
        self._check_limits(stored, given, wanted)
        if isinstance(given.get("seed"), numbers.Integral) and wanted.seed != stored["seed"]:
            warnings.warn(f"{self._name} goes on with its own seed, {stored['seed']}.", stacklevel=3)
        if "strategy" in given and wanted.strategy != stored["strategy"]:
            warnings.warn(f"{self._name} goes on with its own strategy, {stored['strategy']}.", stacklevel=3)
        stored.update({name: given[name] for name in ("target", "directions") if name in given})

    def _check_limits(self, stored: dict[str, Any], given: Mapping[str, Any], wanted: Solver) -> None:
        """They decide the answer for everyone, so only an edit changes them. Their order and spelling do not matter."""
        bounds = [{limit._replace(text="") for limit in read_limits(own)} for own in (wanted.limits, stored["limits"])]
        differs = {"limits": bounds[0] != bounds[1], "confidence": wanted.confidence != stored["confidence"]}
        for name in ("limits", "confidence"):
            if name in given and differs[name]:
                raise InvalidValue(
                    f"{self._name} holds a study with {name}={stored[name]!r:.300}. Use that, or leave {name} out; "
                    f"or judge every result again with Study(path).change({name}=...).",
                    argument=name,
                )


def view(path: str | os.PathLike[str]) -> Study:
    """Open a study to read it, without those of its known rules that are functions."""
    return _viewing(open_store(path))


def _viewing(store: Store) -> Study:
    study = Study.__new__(Study)
    study.path, study.ledger = store.location, Ledger(store, StoredSettings(store, None, without_code=True))
    return study


@result_of.register(str)
@result_of.register(os.PathLike)
def _stored_result(path: str | os.PathLike[str]) -> Result:
    """Of a study, or of a saved solver, whose rules do not matter here."""
    try:
        return view(path).result()
    except InvalidValue:
        if not is_url(path):
            with contextlib.suppress(InvalidValue, OSError):
                return Solver.load(path, constraints=()).result()
        raise


def _by_label(space: Space) -> dict[str, str]:
    """Variables as text, in which a choice of NaN equals itself and 1 is not True."""
    return {space.label(position): repr(variable) for position, variable in enumerate(space.variables)}
