"""Where evaluations run: in the caller's thread, on threads, on an executor, on Dask, or through a map."""

from __future__ import annotations

import concurrent.futures
import contextlib
import dataclasses
import functools
import inspect
import math
import os
import sys
import threading
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

from bboa.errors import BBOAError, InvalidType, InvalidValue, whole_number
from bboa.evidence.answers import Answer, Expected, Outcome, read_answer
from bboa.models.threads import one_blas_thread

TICK = 1.0  # seconds between looks at the size of a cluster, or for a missed Ctrl-C, while nothing arrives


class Reply(NamedTuple):
    answer: Any = None
    reason: str | None = None  # why the evaluation failed
    error: BaseException | None = None  # what ends the run
    notes: Mapping[str, Any] | None = None
    stopped_at: float | None = None

    def read(self, expected: Expected) -> Answer:
        value, constraints = expected.objectives.split(self.answer)
        outcome = Outcome(value, constraints, notes=self.notes, stopped_at=self.stopped_at, reason=self.reason)
        return read_answer(outcome, expected)


class Evaluator(ABC):
    """An objective of bboa's own, which knows the id of each evaluation and can say more than its answer."""

    @abstractmethod
    def __call__(self, number: int, x: Any) -> Reply:
        """Evaluate a point."""


Ended = dict[int, Reply]


class Call:
    """One evaluation, ready to travel.

    `catch` applies where the objective runs, so that a broken executor is never taken for a failed point.
    """

    def __init__(
        self,
        f: Callable[[Any], Any],
        x: Any,
        catch: tuple[type[BaseException], ...],
        retries: int = 0,
        expected: Expected | None = None,
    ) -> None:
        self.f, self.x, self.catch, self._retries, self._expected = f, x, catch, retries, expected

    def __call__(self) -> Reply:
        began, failures = time.perf_counter(), list[Answer]()
        with one_blas_thread.lifted():
            reply = self._evaluate()
            while len(failures) < self._retries and (failure := self._failure(reply)):
                failures.append(failure)
                reply = self._evaluate()
        notes = {"duration": float(f"{time.perf_counter() - began:.6g}"), **(reply.notes or {})}
        if not failures:
            return reply._replace(notes=notes)
        wasted = sum(failure.told_cost or 0 for failure in failures)
        if wasted and isinstance(reply.answer, Outcome) and isinstance(reply.answer.cost, int | float):
            reply = reply._replace(answer=dataclasses.replace(reply.answer, cost=reply.answer.cost + wasted))
        return reply._replace(notes=notes | {"attempts": len(failures) + 1})

    def _failure(self, reply: Reply) -> Answer | None:
        """An answer that cannot be read is no failure: its error is raised where it is told."""
        with contextlib.suppress(BBOAError):
            answer = reply.read(self._expected) if self._expected and reply.error is None else None
            return answer if answer and answer.failed else None
        return None

    def _evaluate(self) -> Reply:
        try:
            answer = self.f(self.x.copy())
            return answer if isinstance(answer, Reply) else Reply(answer)
        except KeyboardInterrupt:
            raise
        except self.catch as error:
            return Reply(reason=f"{type(error).__name__}: {error}".removesuffix(": "))


class Workers(ABC):
    """Runs calls, each known by a number."""

    @abstractmethod
    def size(self) -> int:
        """How many calls can run at once."""

    @abstractmethod
    def start(self, number: int, call: Call) -> None:
        """Take on a call."""

    @abstractmethod
    def wait(self) -> Iterator[Ended]:
        """The calls that end in the next while, in groups. A call may be reported until it is forgotten."""

    def arrived(self) -> Ended:
        """The calls that have ended, without waiting or evaluating."""
        return {}

    @abstractmethod
    def forget(self, number: int) -> None:
        """Drop a call, and keep it from starting if it has not."""

    @abstractmethod
    def withdraw(self, number: int) -> bool:
        """Keep a call from starting. False if it may have started."""


class Batches(Workers):
    """A map-like `workers(function, items)`, called in the caller's thread. A batch of one is a sequential run."""

    def __init__(self, mapper: Callable[..., Any], size: int) -> None:
        self._map, self._size = mapper, size
        self._calls: dict[int, Call] = {}
        self._begun: set[int] = set()

    def size(self) -> int:
        return self._size

    def start(self, number: int, call: Call) -> None:
        self._calls[number] = call

    def wait(self) -> Iterator[Ended]:
        calls = dict(self._calls)
        self._begun = set(calls)
        outcomes = iter(self._map(_attempt, list(calls.values())))
        for number in calls:
            outcome = next(outcomes, None)
            if not isinstance(outcome, Reply):
                raise InvalidValue("workers(function, items) must return function(item) for each item, like map.")
            yield {number: outcome}

    def forget(self, number: int) -> None:
        self._calls.pop(number, None)

    def withdraw(self, number: int) -> bool:
        return number not in self._begun


class Futures(Workers):
    """Calls that run side by side and end in any order."""

    def __init__(self, submit: Callable[[Call], Future[Reply]], size: int) -> None:
        self._submit, self._size = submit, size
        self._futures: dict[int, Future[Reply]] = {}

    def size(self) -> int:
        return self._size

    def start(self, number: int, call: Call) -> None:
        self._futures[number] = self._submit(call)

    def wait(self) -> Iterator[Ended]:
        concurrent.futures.wait(self._futures.values(), TICK, concurrent.futures.FIRST_COMPLETED)
        yield self.arrived()

    def arrived(self) -> Ended:
        return {number: self._outcome(future) for number, future in self._futures.items() if future.done()}

    def forget(self, number: int) -> None:
        if number in self._futures:
            self._futures.pop(number).cancel()

    def withdraw(self, number: int) -> bool:
        return self._futures[number].cancel()

    def _outcome(self, future: Future[Reply]) -> Reply:
        if future.cancelled():
            return Reply(error=concurrent.futures.CancelledError("The executor cancelled an evaluation."))
        error = future.exception()
        return future.result() if error is None else Reply(error=error)


class Cluster(Futures):
    """Dask, whose workers come and go. Its scheduler itself moves the calls of a worker that dies."""

    def __init__(self, executor: Any) -> None:
        super().__init__(lambda call: executor.submit(_Unique(call)), 1)
        self._client, self._options = _dask_private(executor)
        self._chosen = getattr(executor, "max_workers", None) or getattr(self._client, "max_workers", None)
        self._counted = -math.inf

    def size(self) -> int:
        if self._chosen is not None:
            return whole_number(self._chosen, "max_workers", 1)
        if time.monotonic() - self._counted >= TICK:
            # A cluster that scales on demand starts with no worker, and needs a call to wake it.
            self._size, self._counted = max(1, self._places()), time.monotonic()
        return self._size

    def _places(self) -> int:
        """How many calls the workers can run at once, under the executor's `resources` and `workers`."""
        needs = {name: need for name, need in (self._options.get("resources") or {}).items() if need}
        named = None if self._options.get("allow_other_workers") else self._options.get("workers")
        if not needs and named is None:
            return sum(self._client.nthreads().values())
        named = [named] if isinstance(named, str | int) else named
        # Later versions of Dask show only a few workers unless they are asked for all.
        everyone = {"n_workers": -1} if "n_workers" in inspect.signature(self._client.scheduler_info).parameters else {}
        return sum(
            min([worker["nthreads"], *(int(worker["resources"].get(name, 0) / needs[name] + 1e-9) for name in needs)])
            for address, worker in self._client.scheduler_info(**everyone)["workers"].items()
            if named is None or {address, address.partition("://")[2], worker["name"], worker["host"]} & set(named)
        )

    def withdraw(self, number: int) -> bool:
        return False  # Dask would also cancel a call that is running

    def _outcome(self, future: Future[Reply]) -> Reply:
        outcome = super()._outcome(future)
        if isinstance(outcome.error, sys.modules["distributed"].KilledWorker):
            return Reply(reason="KilledWorker: each Dask worker that tried this point died")
        return outcome


def _dask_private(executor: Any) -> tuple[Any, Mapping[str, Any]]:
    """An executor's client and its options. This is the only use of what Dask does not publish."""
    return executor._client, executor._kwargs  # noqa: SLF001


class _Unique:
    """Dask merges tasks that look alike, but a repeated point must be evaluated again."""

    __name__ = "bboa"  # as the dashboard shows it

    def __init__(self, call: Call) -> None:
        self._call, self._token = call, uuid.uuid4().hex

    def __call__(self) -> Reply:
        return self._call()

    def __dask_tokenize__(self) -> str:
        return self._token


def hire(workers: Any) -> Workers:
    """What the argument `workers` stands for. Nothing is started, and nothing needs closing."""
    dask, pools = sys.modules.get("distributed"), sys.modules.get("multiprocessing.pool")
    owner = getattr(workers, "__self__", None)
    if isinstance(owner, Executor) or (dask and isinstance(owner, dask.Client)):
        workers = owner  # executor.map would wait for the slowest of each batch
    if dask and isinstance(workers, dask.Client):
        workers = workers.get_executor()
    if dask and isinstance(workers, dask.cfexecutor.ClientExecutor):
        return Cluster(workers)
    if isinstance(workers, Executor):
        return Futures(workers.submit, _capacity(workers))
    if pools and isinstance(owner, pools.Pool):
        return Futures(lambda call: _in_thread(functools.partial(owner.apply, call)), _capacity(owner))
    if callable(workers) and (workers is map or not isinstance(workers, type)):
        return Batches(workers, 1 if workers is map else _capacity(workers, owner))
    if isinstance(workers, bool) or not hasattr(workers, "__index__"):
        raise InvalidType(
            f"workers must be a count, a concurrent.futures.Executor or a function like map, not {workers!r:.200}."
        )
    count = _cores() if workers == -1 else whole_number(workers, "workers (or -1 for one on each core)", 1)
    return Batches(map, 1) if count == 1 else Futures(_in_thread, count)


def _attempt(call: Call) -> Reply:
    """An exception inside a map would take the rest of the batch with it."""
    try:
        return call()
    except Exception as error:
        return Reply(error=error)


def _in_thread(call: Callable[[], Reply]) -> Future[Reply]:
    """ThreadPoolExecutor joins its threads at exit, so Ctrl-C would hang until each evaluation had ended."""
    future: Future[Reply] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="bboa-worker", daemon=True).start()
    return future


def _capacity(*pools: Any) -> int:
    """The Executor interface does not tell its size, but most pools keep it under one of these names."""
    names = ("max_workers", "_max_workers", "num_workers", "_processes")
    sizes = (getattr(pool, name, None) for pool in pools for name in names)
    return next((size for size in sizes if isinstance(size, int) and size > 0), _cores())


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
