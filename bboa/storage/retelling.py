"""The rules for telling a study what it may have heard before, as from a sheet that grows and is told every day."""

from __future__ import annotations

import dataclasses
import enum
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bboa.errors import InvalidValue
from bboa.evidence.answers import Answer
from bboa.evidence.evaluation import Evaluation
from bboa.search.editing import corrected
from bboa.space.configuration import Configuration, Key
from bboa.storage.ledger import Ledger, Withdrawn

COPY_OF = "copy_of"  # the note of a replicate that was told under another's id
AMOUNT = re.compile(r"[^\w+-]?\s*([+-]?\d*[.,]?\d+)\s*(%?)[^\w.,]*")
DATE = re.compile(r"(\d{1,4})([-./])(\d{1,2})\2(\d{1,4})(?:[ T](\d\d?:\d\d)\S*)?")


class Entry(NamedTuple):
    """One result, as it is told.

    Attributes:
        id: One of the study's ids, or a free one that it is to keep; None if it has none.
        copied: Whether it comes from a study's history, where each entry is an evaluation of its own.
        presumed: Whether some of its settings were left out, so that it can only stand for what the study has.
    """

    id: int | None
    config: Configuration
    answer: Answer
    copied: bool = False
    presumed: bool = False

    @property
    def original(self) -> int | None:
        """The id that it repeats, if it is a replicate with none of its own."""
        return self.answer.notes.get(COPY_OF) if self.id is None else None


class Fate(enum.Enum):
    """What became of an entry."""

    NEW = enum.auto()
    REPLICATE = enum.auto()  # new, though it came under the id of another entry
    TWIN = enum.auto()  # new, though only its notes tell it from an earlier result
    KNOWN = enum.auto()
    COMPLETED = enum.auto()  # an earlier answer gained a value, constraints or notes
    REPLACED = enum.auto()
    FORGOTTEN = enum.auto()  # left out, since this answer was withdrawn
    # The others are refusals.
    CONFLICT = enum.auto()  # with an earlier answer
    CONTRADICTION = enum.auto()  # with another entry
    AMBIGUOUS = enum.auto()  # under noise, it could replace any of several answers
    UNCONSTRAINED = enum.auto()  # it lacks the study's measured constraints
    INVALID = enum.auto()  # the search does not take it, for the reason in the verdict
    UNPLACED = enum.auto()  # it is presumed, and the study has nothing like it


class Difference(NamedTuple):
    """Where an entry departs from an earlier answer, and what that has there."""

    part: str  # "objective" or "constraint"; "reading" or "stderr"; or "own", for the step and the cost
    which: int | str  # a position for the first two, and else a name
    had: float | None


class Verdict(NamedTuple):
    """`id` and `old` are those of the evaluation that the entry stands for. `moved`: its id was asked elsewhere."""

    fate: Fate
    id: int | None = None
    old: Evaluation | None = None
    difference: Difference | None = None
    moved: bool = False
    error: InvalidValue | None = None


class Retelling:
    """Tells one batch. Use it inside a writing transaction, and leave that by an error if any entry is refused.

    An entry adds to an earlier answer freely. To take anything away it needs `replace`.

    Args:
        revive: Take answers again that were forgotten. So does `replace`.
        afresh: Under noise, each entry without an id is a further measurement, however like an earlier one it is.
    """

    def __init__(self, ledger: Ledger, *, replace: bool, revive: bool, afresh: bool = False) -> None:
        self._ledger, self._state, self._history = ledger, ledger.solver.state, ledger.solver.state.history
        self._replace, self._revive, self._afresh = replace, revive or replace, afresh
        self._evaluations = list(self._history.evaluations)  # as they will be
        self._positions = {number: position for position, (number, _) in enumerate(ledger.told)}
        self._at: dict[Key, list[int]] = defaultdict(list)
        for position, evaluation in enumerate(self._evaluations):
            self._at[evaluation.key].append(position)
        self._open = {request.id: request.config for request in ledger.unanswered()}
        self._withdrawn: dict[str, list[Withdrawn]] = defaultdict(list)
        self._all_withdrawn = ledger.withdrawn()
        for old in self._all_withdrawn:
            self._withdrawn[f"{old.evaluation.value:.9g}"].append(old)
        self._noted: dict[int, dict[str, list[Any]]] = {}  # by the positions that entries stand for: their notes
        self._taken_over: set[int] = set()
        self._names, self._constrained = self._history.constraint_names, self._history.constraint_count > 0

    def answer_of(self, number: int) -> Evaluation | None:
        return self._evaluations[self._positions[number]] if number in self._positions else None

    def config_of(self, number: int) -> Configuration | None:
        """Where an id was run or asked for; None if it is free."""
        return told.config if (told := self.answer_of(number)) else self._open.get(number)

    def take_over(self, number: int, config: Configuration) -> None:
        """Make a point that is pending in another study pending here, under its id, which must be free."""
        self._open[number] = config
        self._ledger.add_request(config, number)
        self._taken_over.add(number)

    def tell(self, entries: Sequence[Entry]) -> list[Verdict]:
        """A verdict for each entry."""
        entries = self._with_replicates(entries) if self._history.noisy else entries
        # Entries with one of the study's ids go first, so that no other can take their request or their answer.
        verdicts = {k: self._tell(e) for k, e in enumerate(entries) if e.id is not None and self.config_of(e.id)}
        if self._afresh and self._history.noisy:
            verdicts |= {k: self._add(entry) for k, entry in enumerate(entries) if entry.id is None}
        others = {k: entry for k, entry in enumerate(entries) if k not in verdicts}
        pairs = self._pair({k: entry for k, entry in others.items() if self._history.noisy or entry.copied})
        verdicts |= {k: self._amend(others[k], position) for k, position in pairs.items()}
        verdicts |= {k: self._tell(entry) for k, entry in others.items() if k not in pairs}
        both = enumerate(zip(self._history.evaluations, self._evaluations, strict=True))
        revisions = {position: new for position, (old, new) in both if new is not old and _differs(old, new)}
        self._ledger.revise(revisions, self._names)
        for k, verdict in verdicts.items():  # entries at one point can undo and redo each other's notes
            if verdict.fate is Fate.COMPLETED and self._positions.get(verdict.id or 0) not in revisions:
                verdicts[k] = verdict._replace(fate=Fate.KNOWN)
        return [verdicts[k] for k in range(len(entries))]

    def _with_replicates(self, entries: Sequence[Entry]) -> list[Entry]:
        """Of several entries with one id and its settings, one keeps the id. The others are further measurements."""
        groups: dict[int, list[int]] = defaultdict(list)
        for k, entry in enumerate(entries):
            config = None if entry.id is None else self.config_of(entry.id)
            if entry.id is not None and config and config.key == entry.config.key:
                groups[entry.id].append(k)
        found = list(entries)
        for number, group in groups.items():
            own = self._holder(number, {k: entries[k].answer for k in group}) if len(group) > 1 else group[0]
            for k in set(group) - {own}:
                answer = entries[k].answer._replace(notes={**entries[k].answer.notes, COPY_OF: number})
                found[k] = Entry(None, entries[k].config, answer)
        return found

    def _holder(self, number: int, answers: Mapping[int, Answer]) -> int:
        """The answer that the id has had; else the first that none of its replicates has. Rows may have been sorted."""
        told, key = self.answer_of(number), self.config_of(number).key  # type: ignore[union-attr]
        had = [told] if told else [old.evaluation for old in self._all_withdrawn if old.id == number]
        copies = [self._evaluations[p] for p in self._at[key] if self._evaluations[p].notes.get(COPY_OF) == number]

        def likeness(k: int) -> tuple[float, bool]:
            agreements = [_agreement(old, answers[k]) for old in had if _difference(old, answers[k]) is None]
            return max(agreements, default=-math.inf), all(_difference(copy, answers[k]) for copy in copies)

        return max(answers, key=likeness)

    def _candidates(self, entry: Entry) -> list[int]:
        """The positions of the evaluations that an entry without an id of its own may stand for."""
        at = self._at[entry.config.key]
        return [p for p in at if entry.original in (None, self._evaluations[p].notes.get(COPY_OF))]

    def _pair(self, entries: Mapping[int, Entry]) -> dict[int, int]:
        """The earlier evaluation that each entry repeats, where a point can have several with one value.

        Under noise, a note that contradicts, such as another date, marks another measurement. But a batch that repeats
        every noted result, and some of them exactly, is the same sheet again with a note corrected.
        """
        told, taken = self._evaluations, set(self._noted)

        def pair(keys: list[int], *, strictly: bool) -> dict[int, int]:
            pairs: dict[int, int] = {}
            for k in sorted(keys, key=lambda k: -len(entries[k].answer.notes)):
                answer, free = entries[k].answer, (p for p in self._candidates(entries[k]) if p not in taken)
                scores = {p: _agreement(told[p], answer) for p in free if _difference(told[p], answer) is None}
                best = max(scores, key=lambda p: (scores[p], _has_same_parts(told[p], answer)), default=None)
                if best is not None and (scores[best] >= 0 or not strictly):
                    taken.add(pairs.setdefault(k, best))
            return pairs

        exact = pair(list(entries), strictly=self._history.noisy)
        edited = pair([k for k in entries if k not in exact], strictly=False)
        names = {name for k in edited for name in entries[k].answer.notes}
        whole = all(position in taken for position, old in enumerate(told) if not names.isdisjoint(old.notes))
        return exact | edited if whole and (exact or self._noted) else exact

    def _tell(self, entry: Entry) -> Verdict:
        if entry.id in self._positions:
            return self._amend(entry, self._positions[entry.id])
        told, answer, noisy = self._evaluations, entry.answer, self._history.noisy
        if entry.id in self._open:
            return self._add(entry)
        earlier = [p for p in self._candidates(entry) if not ((noisy or entry.copied) and p in self._noted)]
        if entry.original is not None and not entry.copied:
            if earlier:  # no entry repeats that replicate, so this one is it, with an edit
                return self._amend(entry, earlier[0])
            verdict = self._add(entry)
            return verdict._replace(fate=Fate.REPLICATE) if verdict.fate is Fate.NEW else verdict
        same = [p for p in earlier if _difference(told[p], answer) is None]
        if same and not noisy:
            return self._amend(entry, same[0])
        # A point that has only failed, or got less far, may still get a value.
        rivals = [p for p in earlier if not told[p].failed and told[p].step >= answer.step]
        if rivals and not noisy:
            return [self._amend(entry, position) for position in rivals][-1]
        if rivals and self._replace and not same:
            return Verdict(Fate.AMBIGUOUS)
        verdict = self._add(entry)
        return verdict._replace(fate=Fate.TWIN) if same and verdict.fate is Fate.NEW else verdict

    def _add(self, entry: Entry) -> Verdict:
        number, config, answer = entry.id, entry.config, entry.answer
        if self._was_forgotten(entry):
            return Verdict(Fate.FORGOTTEN)
        if entry.presumed and not any(request.added for request in self._history.waiting.get(config.key, ())):
            return Verdict(Fate.UNPLACED)
        if self._lacks_constraints(entry):
            return Verdict(Fate.UNCONSTRAINED)
        may_take_request = number not in self._open and entry.original is None
        waiting, moved = self._ledger.waiting(config) if may_take_request else None, False
        if number is None or (waiting is not None and not self._history.noisy and waiting not in self._taken_over):
            number = waiting
        elif number not in self._open:
            self._ledger.add_request(config, number, "cancelled")
        elif moved := config.key != self._open[number].key:
            answer = _asked_at(answer, self._open[number])
        self._names = max(self._names, answer.names, key=len)
        try:
            number = self._ledger.tell(number, config, answer._replace(names=self._names))
        except InvalidValue as error:
            return Verdict(Fate.INVALID, error=error)
        position = self._positions[number] = len(self._evaluations)
        self._evaluations.append(self._history.evaluations[-1])
        self._at[config.key].append(position)
        self._joined_notes(position, answer)
        return Verdict(Fate.NEW, number, moved=moved)

    def _amend(self, entry: Entry, position: int) -> Verdict:
        answer, old, again = entry.answer, self._evaluations[position], position in self._noted
        difference, moved = _difference(old, answer), entry.config.key != old.key
        verdict = Verdict(Fate.KNOWN, self._ledger.told[position][0], old, difference, moved)
        # The same value with no step is more likely the same run, in a sheet that lacks that column.
        further = answer.step > old.step and not all(map(_is_same, old.vector, answer.vector))
        went_on = not answer.failed and (old.failed or further)
        replaces = moved or bool(difference and not went_on)
        if replaces and (again or not self._replace):
            if not moved and self._is_superseded(entry):
                return verdict
            return verdict._replace(fate=Fate.CONTRADICTION if again else Fate.CONFLICT)
        measured = () if any(map(math.isnan, old.constraints)) else old.constraints
        if old.failed and went_on and not measured and self._lacks_constraints(entry):
            return Verdict(Fate.UNCONSTRAINED)
        had, notes = {**old.dormant, **old.notes}, self._joined_notes(position, answer)
        answer = answer._replace(notes={name: new for name, new in notes.items() if not _is_same(had.get(name), new)})
        if (old.failed, old.stopped_at) == (answer.failed, answer.stopped_at):
            answer = _joined(old, answer)
        if not difference:  # a spreadsheet may have dropped digits
            reason = None if _is_same(old.reason or "", answer.reason or "") else answer.reason
            answer = answer._replace(constraints=old.constraints or answer.constraints, reason=reason)
        elif not answer.constraints:
            answer = answer._replace(constraints=measured)
        answer = answer._replace(omitted=old.omitted) if answer.constraints == old.constraints else answer
        new = corrected(old, _asked_at(answer, old.config) if moved else answer)
        new = dataclasses.replace(new, reason=new.reason or None) if answer.reason == "" else new
        if moved:
            new = new.at(entry.config, self._state.allows(entry.config))
        if not _differs(old, new):
            return verdict
        self._evaluations[position], self._names = new, max(self._names, answer.names, key=len)
        return verdict._replace(fate=Fate.REPLACED if replaces else Fate.COMPLETED)

    def _joined_notes(self, position: int, answer: Answer) -> dict[str, Any]:
        """Where several entries stand for one evaluation, none overwrites the notes of another."""
        noted = self._noted.setdefault(position, {})
        for name, note in answer.notes.items():
            if not any(_is_same(other, note) for other in noted.setdefault(name, [])):
                noted[name].append(note)
        return {name: own[0] if len(own) == 1 else "; ".join(map(str, own)) for name, own in noted.items()}

    def _lacks_constraints(self, entry: Entry) -> bool:
        """Once a study has constraints, every value needs them. A history may hold some from before."""
        answer = entry.answer
        return self._constrained and not (answer.constraints or answer.failed or entry.copied)

    def _is_superseded(self, entry: Entry) -> bool:
        """Whether this is the failure, or the run cut short, that an id had before it was repeated."""
        partial = entry.answer.failed or entry.answer.stopped_at is not None
        return partial and any(old.id == entry.id for old in self._withdrawn_like(entry.answer))

    def _was_forgotten(self, entry: Entry) -> bool:
        """A sheet that is told every day must not bring back what was withdrawn."""
        if self._revive or (entry.id is entry.original is None and entry.config.key in self._history.waiting):
            return False
        settings = entry.config.settings
        for old in self._withdrawn_like(entry.answer):
            same_place = all(settings.get(label, had) == had for label, had in old.evaluation.config.settings.items())
            another = entry.id is None and self._history.noisy and _agreement(old.evaluation, entry.answer) < 0
            another |= entry.original not in (None, old.evaluation.notes.get(COPY_OF))
            if old.action != "given up" and same_place and entry.id in (None, old.id) and not another:
                return True
        return False

    def _withdrawn_like(self, answer: Answer) -> list[Withdrawn]:
        alike = self._withdrawn.get(f"{answer.value:.9g}", ())
        return [old for old in alike if _difference(old.evaluation, answer) is None]


def _asked_at(answer: Answer, asked: Configuration) -> Answer:
    settings = ", ".join(f"{label}={value}" for label, value in asked.settings.items())
    return answer._replace(notes={**answer.notes, "asked": settings})


def _differs(old: Evaluation, new: Evaluation) -> bool:
    """In notes too. Here NaN equals itself."""
    return repr([old, old.notes]) != repr([new, new.notes])


def _difference(old: Evaluation, answer: Answer) -> Difference | None:
    """The first, beyond the digits that a spreadsheet drops. What only one of them has makes none."""
    if old.failed or answer.failed:
        return None if old.failed and answer.failed else Difference("objective", 0, old.value)
    if old.stopped_at != answer.stopped_at:
        return Difference("own", "stopped_at", old.stopped_at)
    told = _numbers(answer)
    for key, had in _numbers(old).items():
        if key in told and not _is_same(had, told[key]):
            return Difference(*key, had)
    return None


def _numbers(run: Evaluation | Answer) -> dict[tuple[str, int | str], float]:
    """All that was measured, by the part and its position or name."""
    numbers: dict[tuple[str, int | str], float | None] = {("objective", k): v for k, v in enumerate(run.vector)}
    numbers |= {("reading", name): run.outputs[name] for name in run.readings}
    numbers |= {("constraint", k): excess for k, excess in enumerate(run.constraints)}
    for name, error in _errors(run).items():
        numbers[("own", "stderr") if name == _first_name(run) else ("stderr", name)] = error
    numbers["own", "cost"] = run.told_cost
    return {key: number for key, number in numbers.items() if number is not None and not math.isnan(number)}


def _first_name(run: Evaluation | Answer) -> str:
    return next((name for name in run.outputs if name not in run.readings), "value")


def _errors(run: Evaluation | Answer) -> dict[str, float]:
    """The known ones by name. One with no name is that of the first objective."""
    if isinstance(run.stderr, dict):
        return run.stderr
    return {} if run.stderr is None else {_first_name(run): run.stderr}


def _has_same_parts(old: Evaluation, answer: Answer) -> bool:
    return _numbers(old).keys() == _numbers(answer).keys()


def _joined(old: Evaluation, answer: Answer) -> Answer:
    """The answer with the old numbers where it has none, and with all their digits where it has the same."""

    def number(had: Any, told: Any) -> Any:
        return had if told is None or (had is not None and (math.isnan(told) or _is_same(had, told))) else told

    def by_name(had: Mapping[str, float], told: Mapping[str, float]) -> dict[str, float]:
        return {name: number(had.get(name), told.get(name)) for name in {**had, **told}}

    readings = tuple(dict.fromkeys([*old.readings, *answer.readings]))
    outputs = by_name(old.outputs, answer.outputs)
    are_named = isinstance(old.stderr, dict) or isinstance(answer.stderr, dict)
    stderr = by_name(_errors(old), _errors(answer)) if are_named else number(old.stderr, answer.stderr)
    cost = None if _is_same(old.cost, answer.told_cost) else answer.told_cost  # an export has the derived one
    value = number(old.value, answer.value)
    joined = answer._replace(value=value, outputs=outputs, readings=readings, stderr=stderr, told_cost=cost)
    return joined._replace(partial=not answer.failed and any(map(math.isnan, joined.vector)))


def _agreement(old: Evaluation, answer: Answer) -> int:
    """How many notes the two share; or, if any contradict, minus how many do."""
    agree = [_is_respelled(old.notes[name], note) for name, note in answer.notes.items() if name in old.notes]
    return -agree.count(False) or len(agree)


def _is_same(had: Any, told: Any) -> bool:
    """Beyond the digits, the case and the spacing that people and spreadsheets change freely."""
    if type(had) in (int, float) and type(told) in (int, float):
        return had == told or (float in (type(had), type(told)) and math.isclose(had, told, rel_tol=1e-13))
    first, second = (unicodedata.normalize("NFKC", str(note)).casefold().split() for note in (had, told))
    return first == second


def _is_respelled(had: Any, told: Any) -> bool:
    """Whether two notes are the same, but for how a spreadsheet writes a number or a date when it saves them."""
    if _is_same(had, told):
        return True
    if all(amounts := [AMOUNT.fullmatch(str(note)) for note in (had, told)]):
        first, second = (float(m[1].replace(",", ".")) / (100 if m[2] else 1) for m in amounts if m)
        return _is_same(first, second)
    if all(dates := [DATE.fullmatch(str(note)) for note in (had, told)]):
        forms = {(date[2], len(date[1]) == 4) for date in dates if date}
        parts = [[int(date[k]) % 100 for k in (1, 3, 4)] for date in dates if date]
        times = {(date[5] or "0:00").zfill(5) for date in dates if date}
        # Between two forms, the order of day and month is not known.
        return len(times) == 1 and (parts[0] == parts[1] if len(forms) == 1 else sorted(parts[0]) == sorted(parts[1]))
    return False
