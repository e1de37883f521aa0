"""`change`."""

from __future__ import annotations

import warnings
from argparse import Namespace
from typing import Any

from bboa.errors import InvalidValue
from bboa.sheets import cells
from bboa.sheets.columns import SheetColumns, column_names, column_variables, noted_setting
from bboa.sheets.units import same
from bboa.space import Space
from bboa.space.candidates import Candidates
from bboa.space.configuration import Configuration
from bboa.storage.study import Study
from bboa.views.words import listed
from bboa_adapters.cli import spaces
from bboa_adapters.cli.commands import options
from bboa_adapters.cli.commands.options import command, repeated, say, several
from bboa_adapters.cli.commands.shaping import SPACE, check_names, earlier_paths, read_candidates, read_units
from bboa_adapters.cli.studies import keep_units, open_study
from bboa_adapters.cli.summary import Summary


@command(
    *SPACE,
    several("--was", "NAME=VALUE", "a new variable's earlier value"),
    repeated("--drop-rule", "TEXT", "a rule that no longer holds"),
    repeated("--drop-var", "NAME", "a variable in which no two points differ"),
)
def change(arguments: Namespace) -> None:
    """Go on in another space, or under other rules.

    --var replaces a variable or adds one, with a SPEC as for init; the others stay. --rule adds a rule, and
    --when NAME= takes a condition away. Every id keeps its meaning, and pending points stay pending. A result that no
    longer fits is kept, and comes back if the range does. --cases gives the whole new list of cases, --noisy goes on
    with replicates, and --earlier adds a study as a guide.

      bboa change oven.db --var minutes=10..90:5 --var fan=off,on --was fan=off --rule "minutes * celsius <= 15000"
    """
    flags = "var", "when", "candidates", "cases", "rule", "drop_rule", "drop_var", "noisy", "earlier", "unit"
    if not any(getattr(arguments, name) for name in flags) and arguments.title is None:
        raise InvalidValue(f"Say what to change: --{', --'.join(flags).replace('_', '-')} or --title.")
    study = open_study(arguments.study)
    candidates, listed_units, remarks = read_candidates(arguments, study, "Nothing was changed.")
    with study.ledger.transaction(write=True):
        wanted = spaces.SpaceOptions(arguments.var, arguments.cases, arguments.when, candidates)
        shape = spaces.changed_shape(study, wanted, arguments.drop_var)
        if column_names(shape.space) != column_names(study.space):
            check_names(shape.space, study.objectives or {})
        given, before = study.state.domain.rules.given, study.ledger.remarks()
        rules = _changed_rules(given, arguments.rule, arguments.drop_rule, shape.lists)
        counts = None
        if shape.space != study.space or rules != given:
            counts = _reshape(study, shape.space, None if rules == given else rules, arguments.was)
        said = _add_knowledge(study, arguments)
        _relabel(study, arguments, listed_units)
        said += ["Its labels are new, and no number was converted."] * (before != study.ledger.remarks())
    if counts is None:
        options.warn_unused(arguments, ["was"], "a new variable")
        unchanged = f"{arguments.study} already has these settings, and is unchanged."
        say(" ".join([f"Changed {arguments.study}.", *said]) if said else unchanged)
        return
    say("\n".join([f"Changed {arguments.study}. It now has {spaces.describe(shape)}", *remarks, *said]))
    lines = [f"Rules: {'; '.join(texts)}"] if (texts := [rule for rule in rules if isinstance(rule, str)]) else []
    print(*lines, *(f"{words}: {count}." for words, count in counts.items() if count), Summary(study), sep="\n")


def _add_knowledge(study: Study, arguments: Namespace) -> list[str]:
    """Apply --noisy and --earlier, and return a sentence for each change."""
    known = study.result().earlier_names
    noisy, earlier = arguments.noisy and not study.noisy, earlier_paths(arguments, known)
    if not (noisy or earlier):
        return []
    study.change(noisy=noisy or None, earlier=earlier or None)
    added = study.result().earlier_names[len(known) :]
    for path in set(earlier) - set(added):
        warnings.warn(f"the study has the results of {path} already.", stacklevel=1)
    said = [f"It now draws on {path}." for path in added]
    return ["Points can now be repeated, and count by their means."] * noisy + said


def _reshape(study: Study, space: Space, rules: list[Any] | None, given: list[str]) -> dict[str, int]:
    """Change the study, and count what became of its points."""
    before, was = study.state.history.evaluations, options.settings_of("--was", given, space)
    study.change(space, rules, was=was)
    noted = _follow_notes(study, [{label for label in was if label not in e.config.settings} for e in before])
    history = study.state.history
    moves = [(old.allowed, new.allowed) for old, new in zip(before, history.evaluations, strict=True)]
    return {
        "Results whose notes give another setting than --was, and which have that one": noted,
        "Results that no longer fit, and are kept": moves.count((True, False)),
        "Results that fit again": moves.count((False, True)),
        "Pending points that do not fit, and stay pending": sum(not held.allowed for held in history.requests()),
    }


def _follow_notes(study: Study, presumed: list[set[str]]) -> int:
    """Give a new variable the value in a result's notes, in place of that of --was. Return how many results changed.

    `presumed` has, for each result, the labels that --was has set.
    """
    space, history, revisions, unclear = study.space, study.state.history, {}, {}
    named = dict(zip(space.labels, column_variables(space).items(), strict=True))
    for position, (evaluation, own) in enumerate(zip(history.evaluations, presumed, strict=True)):
        settings = evaluation.config.settings
        for label in own:
            name, variable = named[label]
            if (note := noted_setting(evaluation, name)) is not None:
                try:
                    settings[label] = cells.setting(note if type(note) in (int, float) else str(note), variable, None)
                except InvalidValue:
                    unclear[f"id {study.ledger.told[position][0]} has {name}={note!s:.80}"] = name
        if settings != evaluation.config.settings:
            config = Configuration.fit(space, settings)
            revisions[position] = evaluation.at(config, study.state.allows(config))
    if unclear:
        raise InvalidValue(
            f"By its notes, {listed(list(unclear))}, which the variable does not take. Include that in --var; the "
            "range can be narrowed afterwards. Or correct the note with `bboa tell --id ID --value V --note "
            f"{next(iter(unclear.values()))}=VALUE`. Nothing was changed."
        )
    study.ledger.revise(revisions, history.constraint_names)
    return len(revisions)


def _relabel(study: Study, arguments: Namespace, in_catalogue: dict[str, str]) -> None:
    columns = SheetColumns(study)
    units = read_units(arguments, [*columns.variables, *columns.values, *columns.constraints])
    for name, unit in in_catalogue.items():
        if name not in units and not same(unit, columns.units.get(name, unit)):
            raise InvalidValue(
                f"{arguments.candidates} has {name} in {unit}, and the study has it in {columns.units[name]}. Convert "
                f"the column; or, if only the study's label is wrong, add --unit {f'{name}={unit}'!r}."
            )
    keep_units(study, {**in_catalogue, **columns.units, **units})
    if arguments.title not in (None, study.ledger.remarks().get("title", "")):
        study.ledger.remark("title", arguments.title or None)


def _changed_rules(rules: list[Any], added: list[str], dropped: list[str], lists: list[Candidates]) -> list[Any]:
    def bare(rule: Any) -> Any:
        return "".join(rule.replace('"', "'").split()) if isinstance(rule, str) else None

    for text in dropped:
        if bare(text) not in map(bare, rules):
            texts = [rule for rule in rules if isinstance(rule, str)]
            raise InvalidValue(f"--drop-rule {text:.200}: The study has no such rule. It has {texts or 'none'}.")
    kept = [rule for rule in rules if bare(rule) not in map(bare, dropped)]
    kept = [rule for rule in kept if not isinstance(rule, Candidates) or rule in lists]
    return kept + [rule for rule in [*dict.fromkeys(added), *lists] if rule not in kept]
