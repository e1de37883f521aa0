"""`init` and `change`."""

from __future__ import annotations

import dataclasses
from argparse import Namespace
from typing import Any

from bboa.errors import InvalidValue
from bboa.formats import plain
from bboa.solver import Solver
from bboa.space import Space
from bboa.space.variables import Ordinal, Permutation, Variable
from bboa.storage.study import Study
from bboa.storage.study_file import StudyFile
from bboa.strategies import STRATEGIES
from bboa_adapters.cli.commands.shared import (
    DECIMAL,
    ENCODING,
    SHEET,
    command,
    naming,
    open_study,
    option,
    say,
    summary,
)
from bboa_adapters.cli.sheets import cells
from bboa_adapters.cli.sheets.catalogue import Catalogue
from bboa_adapters.cli.sheets.columns import fold, labels
from bboa_adapters.cli.sheets.reading import read_file
from bboa_adapters.cli.specs import pairs, read_variables, spec_of, with_conditions

SPACE = (
    option("--var", action="extend", nargs="+", default=[], metavar="NAME=SPEC", help="a variable; repeat for each"),
    option(
        "--rule", action="append", default=[], metavar="TEXT", help="a rule that every point keeps; repeat for each"
    ),
    option("--when", action="append", default=[], metavar="NAME=TEXT", help="a variable exists only where this holds"),
    option("--candidates", metavar="FILE", help="instead of --var: a .csv or .xlsx sheet of the only points there are"),
    DECIMAL,
    ENCODING,
    SHEET,
)


@command(
    *SPACE,
    option("--maximize", action="store_true", help="look for the largest value"),
    option(
        "--objective",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=min|max",
        help="one of several values to trade against each other; repeat for each",
    ),
    option("--seed", type=int, metavar="N", help="make the search repeatable"),
    option("--strategy", default="auto", metavar="S", help=f"one of: {', '.join(STRATEGIES)} (default: auto)"),
    option("--noisy", action="store_true", help="the same point can give different values"),
    option("--target", type=float, metavar="V", help="the search is done once a value is this good"),
)
def init(arguments: Namespace) -> None:
    """Create a study.

    SPEC is one of:
      2..40             whole numbers, both ends included
      3..51:2           with a step; also 0..1:0.05
      1..1000000:log    searched by ratio; also 1e-6..1.0:log
      0.0..1.0          continuous
      8,16,32           numbers in order; also 1,2,4,...,64
      3.9,3.10:text     the same, passed on as they are spelled
      fifo,triage       choices with no order
      ,--fast           an empty choice and a flag: off or on
      i,j,k:order       a permutation: every order of these items

    TEXT is an expression as in Python, with a choice in quotation marks:
      --rule "bx * by <= 1024"  --rule "loops[0] != 'k'"  --when "depth=model == 'tree'"

    The same command again changes nothing, so it can stay at the top of a job script.
    """
    space, description = _new_space(arguments)
    given = {name: getattr(arguments, name) for name in ("maximize", "seed", "strategy", "noisy", "target")}
    given["objectives"] = pairs("--objective", arguments.objective) or None
    _check_names(space, given["objectives"] or {})
    wanted = Solver(space, constraints=arguments.rule, **given).state.settings()
    if StudyFile(arguments.study).is_blank():
        Study(arguments.study, space, constraints=arguments.rule, **given)
        say(f"Created {arguments.study}, with {description}")
        return
    study = open_study(arguments.study)
    changed = [settings for settings in study.ledger.earlier_settings()[:1] if _has_space(settings, space)]
    stored = study.state.settings()
    if changed and set(wanted["text_rules"]) == set(changed[0]["text_rules"]):
        stored = changed[0]
    elif not _has_space(stored, space):
        Study(arguments.study, space)  # names the difference, unless that is only the variables' order
    if set(wanted["text_rules"]) != set(stored["text_rules"]):
        raise InvalidValue(
            f"{arguments.study} exists, with another --rule: it has {stored['text_rules'] or 'none'}. "
            "Use it as it is, `bboa change`, or a new file."
        )
    for name in given:
        if wanted.get(name) != stored.get(name) and (name != "seed" or arguments.seed is not None):
            flag = name.removesuffix("s")
            raise InvalidValue(f"{arguments.study} exists, with another --{flag}. Use it as it is, or a new file.")
    if changed and stored is changed[0]:
        say(f"{arguments.study} was created with these settings, and goes on as `bboa change` has left it.")
    else:
        say(f"{arguments.study} already exists with these settings, and is unchanged.")


@command(
    *SPACE,
    option(
        "--was", action="extend", nargs="+", default=[], metavar="NAME=VALUE", help="a new variable's earlier value"
    ),
    option("--drop-rule", action="append", default=[], metavar="TEXT", help="a rule that no longer holds"),
    option("--drop-var", action="append", default=[], metavar="NAME", help="a variable in which no two points differ"),
)
def change(arguments: Namespace) -> None:
    """Go on in another space, or under other rules.

    --var replaces a variable or adds one, with a SPEC as for init; the others stay. --rule adds a rule, and
    --when NAME= takes a condition away. Every id keeps its meaning, and pending points stay pending. A result that no
    longer fits is kept, and comes back if the range does.

      bboa change oven.db --var minutes=10..90:5 --var fan=off,on --was fan=off --rule "minutes * celsius <= 15000"
    """
    if not any(getattr(arguments, name) for name in ("var", "rule", "when", "candidates", "drop_rule", "drop_var")):
        raise InvalidValue("Say what to change: --var, --when, --candidates, --rule, --drop-rule or --drop-var.")
    study = open_study(arguments.study)
    listed = None if arguments.candidates is None else _new_space(arguments, "Nothing was changed.")
    with study.ledger.transaction(write=True):
        space = listed[0] if listed else _changed_space(study, arguments)
        if labels(space) != labels(study.space):
            _check_names(space, study.objectives or {})
        given = study.state.domain.rules.given
        rules = _changed_rules(given, arguments.rule, arguments.drop_rule)
        if space == study.space and rules == given:
            say(f"{arguments.study} already has these settings, and is unchanged.")
            return
        before = study.state.history.evaluations
        study.change(space, None if rules == given else rules, was=_earlier_values(space, arguments.was))
        history = study.state.history
        moves = [(old.allowed, new.allowed) for old, new in zip(before, history.evaluations, strict=True)]
        counts = {
            "Results that no longer fit, and are kept": moves.count((True, False)),
            "Results that fit again": moves.count((False, True)),
            "Pending points that do not fit, and stay pending": sum(not held.allowed for held in history.requests()),
        }
    say(f"Changed {arguments.study}. It now has {listed[1] if listed else _describe(space)}")
    lines = [f"Rules: {'; '.join(texts)}"] if (texts := [rule for rule in rules if isinstance(rule, str)]) else []
    print(*lines, *(f"{words}: {count}." for words, count in counts.items() if count), summary(study), sep="\n")


def _check_names(space: Space, objectives: dict[str, str]) -> None:
    """Each is a column of a sheet."""
    taken = {"id", *map(fold, labels(space))}
    for name in objectives:
        if fold(name) in taken or not name.isprintable():
            raise InvalidValue(
                f"The objective {name!r:.200} needs a column of its own, beside id, the variables and the other "
                "objectives. Choose another name for one of them."
            )
        taken.add(fold(name))


def _has_space(settings: dict[str, Any], space: Space) -> bool:
    """Release 0.1 read a list such as 1.10,1.12 as numbers, and the command that made such a study still fits it."""
    stored = plain.read_space(settings)

    def as_numbers(variable: Variable) -> Variable:
        if isinstance(variable, Ordinal) and all(isinstance(level, str) for level in variable.levels):
            return dataclasses.replace(variable, values=list(map(float, variable.levels)))
        return variable

    if space.candidates or stored.candidates or stored.names != space.names:
        return stored == space
    return all(old == new or old == as_numbers(new) for old, new in zip(stored.variables, space.variables, strict=True))


def _changed_space(study: Study, arguments: Namespace) -> Space:
    old = study.space
    if not (arguments.var or arguments.when or arguments.drop_var):
        return old
    if old.candidates:
        raise InvalidValue(f"{arguments.study} has a list of candidates. Give the whole new list with --candidates.")
    variables: dict[str, Any] = dict(zip(labels(old), old.variables, strict=True))
    used = [*(e.values for e in study.state.history.evaluations), *(r.config.values for r in study.ledger.unanswered())]
    earlier = {
        name: variable.items
        if isinstance(variable, Permutation)
        else [*(values[i] for values in used if values[i] is not None), *getattr(variable, "levels", ())]
        for i, (name, variable) in enumerate(variables.items())
    }
    for name, variable in read_variables(arguments.var, earlier).items():
        variables[name] = dataclasses.replace(variable, when=getattr(variables.get(name), "when", None))  # type: ignore[type-var]
    for name in arguments.drop_var:
        if variables.pop(name, None) is None:
            raise InvalidValue(f"--drop-var {name}: The study has no such variable, only {', '.join(variables):.300}.")
    variables = with_conditions(variables, arguments.when)
    if not old.names and list(variables) != [f"x{position}" for position in range(len(variables))]:
        raise InvalidValue("This study's variables have no names, so they stay x0, x1 and so on, with no gap.")
    return Space(variables if old.names else list(variables.values()))


def _changed_rules(rules: list[Any], added: list[str], dropped: list[str]) -> list[Any]:
    def bare(rule: Any) -> Any:
        return "".join(rule.replace('"', "'").split()) if isinstance(rule, str) else None

    for text in dropped:
        if bare(text) not in map(bare, rules):
            texts = [rule for rule in rules if isinstance(rule, str)]
            raise InvalidValue(f"--drop-rule {text:.200}: The study has no such rule. It has {texts or 'none'}.")
    kept = [rule for rule in rules if bare(rule) not in map(bare, dropped)]
    return kept + [text for text in dict.fromkeys(added) if text not in kept]


def _earlier_values(space: Space, given: list[str]) -> dict[str, Any]:
    names, values = labels(space), {}
    for name, text in pairs("--was", given, names).items():
        position = names.index(name)
        with naming(f"--was {name}", "Nothing was changed."):
            values[space.label(position)] = cells.setting(text, space.variables[position], ".")
    return values


def _describe(space: Space) -> str:
    specs = (f"{name}={spec_of(variable):.200}" for name, variable in zip(labels(space), space.variables, strict=True))
    return f"the variables {' '.join(specs):.2000}"


def _new_space(arguments: Namespace, outcome: str = "Nothing was created.") -> tuple[Space, str]:
    """The space that the options give in full, and words for it."""
    if arguments.candidates is None:
        if not arguments.var or arguments.decimal or arguments.encoding or arguments.sheet:
            raise InvalidValue("Give either --var NAME=SPEC, or --candidates FILE with the options for a sheet.")
        space = Space(with_conditions(read_variables(arguments.var, {}), arguments.when))
        return space, _describe(space)
    if arguments.var or arguments.when:
        raise InvalidValue("--candidates gives the whole space, so it takes no --var or --when. Add columns and rows.")
    with naming(arguments.candidates, outcome):
        catalogue = Catalogue(read_file(arguments.candidates, arguments.encoding), arguments.sheet, arguments.decimal)
    space = Space(catalogue.candidates)
    kinds = (f"{v.size} {'numbers' if v.ordered else 'choices'}" for v in space.variables)
    columns = ", ".join(f"{name} ({kind})" for name, kind in zip(labels(space), kinds, strict=True))
    return space, "\n".join([f"{space.size} candidates in the variables {columns:.2000}.", *catalogue.remarks])
