"""Goes on in another space, under other rules or with other labels."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bboa.actions import shaping
from bboa.actions.opening import earlier_paths
from bboa.actions.reading import Reading
from bboa.errors import InvalidValue, Message, jargon, term, warn
from bboa.evidence.limits import Limit, read_limits
from bboa.sheets import cells
from bboa.sheets.columns import column_names, column_variables, note_called, noted_setting
from bboa.sheets.reading import Source
from bboa.sheets.rows import read_settings
from bboa.sheets.stored import keep_units
from bboa.sheets.units import same, split
from bboa.space import Space
from bboa.space.candidates import Candidates
from bboa.space.configuration import Configuration
from bboa.space.variables import Variable
from bboa.views.words import listed


class Changed(NamedTuple):
    """Nothing was changed if it is neither `reshaped` nor `rejudged`, and nothing is `said`."""

    reshaped: bool  # whether the space or the rules are new
    counts: dict[str, int]  # what became of the points, by words for each kind that occurs
    remarks: list[str]  # on the sheet of candidates
    said: list[str]  # a sentence for each other change
    rejudged: bool  # whether the limits or the confidence are new


class Changing(Reading):
    def change(
        self,
        variables: Mapping[str, Variable] | None = None,
        *,
        conditions: Mapping[str, str] | None = None,
        candidates: Source | None = None,
        drop_variables: Sequence[str] = (),
        was: Mapping[str, Any] | None = None,
        rules: Sequence[str] = (),
        drop_rules: Sequence[str] = (),
        limits: Sequence[str] = (),
        drop_limits: Sequence[str] = (),
        confidence: float | None = None,
        summary: str | None = None,
        penalty: float | None = None,
        noisy: bool = False,
        earlier: Sequence[str] = (),
        units: Mapping[str, str] | None = None,
        title: str | None = None,
    ) -> Changed:
        """Every id keeps its meaning, and what is not named stays. The arguments are as for `create`.

        Args:
            variables: Those to add or to replace. One that is replaced keeps its condition.
            conditions, units, title: An empty text takes one away.
            was: The value that each new variable had in the earlier points.
            rules, earlier: Those to add.
            limits: Those to add. One takes the place of the bound that its output has on that side.
        """
        study = self._study
        with self.together(write=True), shaping.in_our_arguments():
            listing = shaping.read_listing(candidates, study)
            before = dict(zip(column_names(study.space), study.space.variables, strict=True))
            variables = shaping.refined(variables or {}, before, summary, penalty)
            shape = shaping.changed_shape(study, variables, conditions or {}, listing.candidates, drop_variables)
            if column_names(shape.space) != column_names(study.space):
                shaping.check_objective_names(shape.space, study.objectives or {})
            old_rules = study.state.domain.rules.given
            new_rules = _edited(old_rules, rules, drop_rules)
            new_rules = [rule for rule in new_rules if not isinstance(rule, Candidates) or rule in shape.lists]
            new_rules += [own for own in shape.lists if own not in new_rules]
            reshaped, counts = shape.space != study.space or new_rules != old_rules, {}
            if reshaped:
                counts = self._reshape(shape.space, None if new_rules == old_rules else new_rules, was or {})
            elif was:
                warn(f"{term('was')} has no effect without a new variable.")
            said = self._add_knowledge(noisy, earlier)
            judged = self._set_limits(limits, drop_limits, confidence)
            shaping.check_limit_names(study)
            if self.label(title=title, units=self._with_listed_units(units or {}, listing.units)):
                said.append("Its labels are new, and no number was converted.")
        return Changed(reshaped, counts | (judged or {}), listing.remarks, said, judged is not None)

    def label(self, *, title: str | None = None, units: Mapping[str, str] | None = None) -> bool:
        """Set the title, or units by column; an empty text takes one away. Return whether any is new."""
        with self.together(write=True):
            before, columns = self.labels(), self.columns()
            shaping.check_units(units or {}, columns.with_units)
            keep_units(self._study, units or {})
            if title not in (None, before.title):
                self._ledger.remark("title", title or None)
            return self.labels() != before

    def _with_listed_units(self, units: Mapping[str, str], in_sheet: Mapping[str, str]) -> dict[str, str]:
        kept = self.labels().units
        for name, unit in in_sheet.items():
            if name not in units and not same(unit, kept.get(name, unit)):
                raise InvalidValue(
                    f"The sheet has {name} in {unit}, and the study has it in {kept[name]}. Convert the column; or, if "
                    f"only the study's label is wrong, add {term('units')} {f'{name}={unit}'!r}.",
                    argument="candidates",
                )
        return {**{name: unit for name, unit in in_sheet.items() if name not in kept}, **units}

    def _add_knowledge(self, noisy: bool, earlier: Sequence[str]) -> list[str]:
        """Return a sentence for each change."""
        study, said = self._study, []
        if noisy and not study.noisy:
            study.change(noisy=True)
            said.append("Points can now be repeated, and count by their means.")
        known = [own.name for own in study.state.earlier]
        paths = earlier_paths(study.path, earlier, known)
        if paths:
            study.change(earlier=paths)
        added = [own.name for own in study.state.earlier[len(known) :]]
        for path in set(paths) - set(added):
            warn(f"the study has the results of {path} already.")
        return said + [f"It now draws on {path}." for path in added]

    def _set_limits(
        self, added: Sequence[str], dropped: Sequence[str], confidence: float | None
    ) -> dict[str, int] | None:
        """Count what became of the results; None if the study has these settings."""
        study = self._study
        limits = _edited_limits(study.limits, added, dropped)
        if shaping.bounds_of(limits) == shaping.bounds_of(study.limits) and confidence in (None, study.confidence):
            return None
        before = study.state.history.evaluations
        study.change(limits=limits, confidence=confidence)
        noted = self._take_readings_from_notes()
        after = study.state.history.evaluations
        moves = [(old.status, new.status) for old, new in zip(before, after, strict=True)]
        counts = {
            "Results whose notes give a reading": noted,
            "Results that now break a limit": sum(old != new == "infeasible" for old, new in moves),
            "Results that now keep every limit": sum(old != new == "ok" for old, new in moves),
            "Results that lack a reading, which can be told under their ids": sum(
                new == "incomplete" for _, new in moves
            ),
        }
        return {words: count for words, count in counts.items() if count}

    def _take_readings_from_notes(self) -> int:
        """Until a limit names a column of a sheet, it is kept as notes. Return how many results gain a reading."""
        history, revisions = self._study.state.history, {}
        for position, run in enumerate(history.evaluations):
            notes, found = dict(run.notes), {}
            for name in sorted(history.readings.difference(run.readings)):
                heading = note_called(run, name)
                with contextlib.suppress(InvalidValue):
                    if heading is not None:
                        found[name] = cells.reading(split(str(notes[heading]))[0], None)
                        del notes[heading]
            if found:
                parts: dict[str, Any] = {"outputs": run.outputs | found, "readings": (*run.readings, *found)}
                revisions[position] = dataclasses.replace(run, notes=notes, **parts)
        self._ledger.revise(revisions, history.constraint_names)
        return len(revisions)

    def _reshape(self, space: Space, rules: list[Any] | None, given: Mapping[str, Any]) -> dict[str, int]:
        """Change the study, and count what became of its points."""
        study = self._study
        before, was = study.state.history.evaluations, read_settings(space, given, "was")
        study.change(space, rules, was=was)
        noted = self._follow_notes([{label for label in was if label not in e.config.settings} for e in before])
        history = study.state.history
        moves = [(old.allowed, new.allowed) for old, new in zip(before, history.evaluations, strict=True)]
        unfit = sum(not held.allowed for held in history.requests())
        counts = {
            f"Results whose notes give another setting than {term('was')}, and which have that one": noted,
            "Results that no longer fit, and are kept": moves.count((True, False)),
            "Results that fit again": moves.count((False, True)),
            f"{jargon('Pending points')} that do not fit, and {jargon('stay pending')}": unfit,
        }
        return {Message(words): count for words, count in counts.items() if count}

    def _follow_notes(self, presumed: list[set[str]]) -> int:
        """Give a new variable the value in a result's notes, in place of that of `was`. Return how many changed.

        `presumed` has, for each result, the labels that `was` has set.
        """
        study, revisions, unclear = self._study, {}, {}
        space = study.space
        named = dict(zip(space.labels, column_variables(space).items(), strict=True))
        for position, (run, own) in enumerate(zip(self.results(), presumed, strict=True)):
            evaluation = run.evaluation
            settings = evaluation.config.settings
            for label in own:
                name, variable = named[label]
                note = noted_setting(evaluation, name)
                if note is None:
                    continue
                try:
                    settings[label] = cells.setting(note if type(note) in (int, float) else str(note), variable, None)
                except InvalidValue:
                    unclear[f"id {run.id} has {name}={note!s:.80}"] = name
            if settings != evaluation.config.settings:
                config = Configuration.fit(space, settings)
                revisions[position] = evaluation.at(config, study.state.allows(config))
        if unclear:
            name = next(iter(unclear.values()))
            raise InvalidValue(
                f"By its notes, {listed(list(unclear))}, which the variable does not take. Include that in "
                f"{term('variables')}; the range can be narrowed afterwards. Or correct the note with "
                f"{term('correct_note', 'correct', detail=name)}. Nothing was changed.",
                argument="variables",
            )
        self._ledger.revise(revisions, study.state.history.constraint_names)
        return len(revisions)


def _edited(rules: Sequence[Any], added: Sequence[str], dropped: Sequence[str]) -> list[Any]:
    """Spaces and the kind of quotation marks do not tell two rules apart."""

    def bare(text: Any) -> str | None:
        return "".join(text.replace('"', "'").split()) if isinstance(text, str) else None

    for text in dropped:
        if bare(text) not in map(bare, rules):
            texts = [rule for rule in rules if isinstance(rule, str)]
            raise InvalidValue(
                f"The study has no such rule. It has {texts or 'none'}.", argument="drop_rules", item=text
            )
    kept = [rule for rule in rules if bare(rule) not in map(bare, dropped)]
    return kept + [text for text in dict.fromkeys(added) if text not in kept]


def _edited_limits(limits: Sequence[str], added: Sequence[str], dropped: Sequence[str]) -> list[str]:
    """One is dropped by its text, or with all others of its output by that name."""
    kept = list(read_limits(limits))
    for text in dropped:
        gone = [limit for limit in read_limits(limits) if limit.name == text.strip()]
        with contextlib.suppress(InvalidValue):
            gone = gone or [limit for limit in kept if limit._replace(text="") in shaping.bounds_of(text)]
        if not gone:
            wrong = f"The study has no such limit. It has {list(limits) or 'none'}."
            raise InvalidValue(wrong, argument="drop_limits", item=text)
        kept = [limit for limit in kept if limit not in gone]
    sides = {(limit.name, limit.sign) for limit in read_limits(added)}
    kept = [limit for limit in kept if (limit.name, limit.sign) not in sides]
    # Of a range such as "6 <= pH <= 8", only one side may be left.
    texts = [own.text if set(read_limits(own.text)) <= set(kept) else _one_side(own) for own in kept]
    return list(dict.fromkeys([*texts, *added]))


def _one_side(limit: Limit) -> str:
    name = limit.name if limit.name.isidentifier() else f"`{limit.name}`"
    return f"{name} {'<=' if limit.sign > 0 else '>='} {limit.bound!r}"
