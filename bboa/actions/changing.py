"""Goes on in another space, under other rules or with other labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bboa.actions import shaping
from bboa.actions.opening import earlier_paths
from bboa.actions.reading import Reading
from bboa.errors import InvalidValue, Message, term, warn
from bboa.sheets import cells
from bboa.sheets.columns import column_names, column_variables, noted_setting
from bboa.sheets.reading import Source
from bboa.sheets.rows import read_settings
from bboa.sheets.stored import keep_units
from bboa.sheets.units import same
from bboa.space import Space
from bboa.space.candidates import Candidates
from bboa.space.configuration import Configuration
from bboa.space.variables import Variable
from bboa.views.words import listed


class Changed(NamedTuple):
    """Nothing was changed if it is not `reshaped` and nothing is `said`."""

    reshaped: bool  # whether the space or the rules are new
    counts: dict[str, int]  # what became of the points, by words for each kind that occurs
    remarks: list[str]  # on the sheet of candidates
    said: list[str]  # a sentence for each other change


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
        """
        study = self._study
        with self.together(write=True), shaping.in_our_arguments():
            listing = shaping.read_listing(candidates, study)
            shape = shaping.changed_shape(study, variables or {}, conditions or {}, listing.candidates, drop_variables)
            if column_names(shape.space) != column_names(study.space):
                shaping.check_objective_names(shape.space, study.objectives or {})
            old_rules = study.state.domain.rules.given
            new_rules = _edited(old_rules, rules, drop_rules, "rule")
            new_rules = [rule for rule in new_rules if not isinstance(rule, Candidates) or rule in shape.lists]
            new_rules += [own for own in shape.lists if own not in new_rules]
            reshaped, counts = shape.space != study.space or new_rules != old_rules, {}
            if reshaped:
                counts = self._reshape(shape.space, None if new_rules == old_rules else new_rules, was or {})
            elif was:
                warn(f"{term('was')} has no effect without a new variable.")
            said = self._add_knowledge(noisy, earlier)
            if self.label(title=title, units=self._with_listed_units(units or {}, listing.units)):
                said.append("Its labels are new, and no number was converted.")
        return Changed(reshaped, counts, listing.remarks, said)

    def label(self, *, title: str | None = None, units: Mapping[str, str] | None = None) -> bool:
        """Set the title, or units by column; an empty text takes one away. Return whether any is new."""
        with self.together(write=True):
            before, columns = self.labels(), self.columns()
            shaping.check_units(units or {}, [*columns.variables, *columns.values, *columns.constraints])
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

    def _reshape(self, space: Space, rules: list[Any] | None, given: Mapping[str, Any]) -> dict[str, int]:
        """Change the study, and count what became of its points."""
        study = self._study
        before, was = study.state.history.evaluations, read_settings(space, given, "was")
        study.change(space, rules, was=was)
        noted = self._follow_notes([{label for label in was if label not in e.config.settings} for e in before])
        history = study.state.history
        moves = [(old.allowed, new.allowed) for old, new in zip(before, history.evaluations, strict=True)]
        counts = {
            f"Results whose notes give another setting than {term('was')}, and which have that one": noted,
            "Results that no longer fit, and are kept": moves.count((True, False)),
            "Results that fit again": moves.count((False, True)),
            "Pending points that do not fit, and stay pending": sum(not held.allowed for held in history.requests()),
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


def _edited(given: Sequence[Any], added: Sequence[str], dropped: Sequence[str], noun: str) -> list[Any]:
    """A study's rules or limits after an edit. Spaces and the kind of quotation marks do not tell two texts apart."""

    def bare(text: Any) -> str | None:
        return "".join(text.replace('"', "'").split()) if isinstance(text, str) else None

    for text in dropped:
        if bare(text) not in map(bare, given):
            texts = [own for own in given if isinstance(own, str)]
            raise InvalidValue(
                f"The study has no such {noun}. It has {texts or 'none'}.", argument=f"drop_{noun}s", item=text
            )
    kept = [own for own in given if bare(own) not in map(bare, dropped)]
    return kept + [text for text in dict.fromkeys(added) if text not in kept]
