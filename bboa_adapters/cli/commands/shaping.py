"""`init` and `change`."""

from __future__ import annotations

import dataclasses
from argparse import Namespace
from collections.abc import Collection
from typing import Any

from bboa.errors import InvalidValue
from bboa.formats import plain
from bboa.solver import Solver
from bboa.space import Space
from bboa.space.candidates import Candidates
from bboa.space.configuration import Configuration
from bboa.space.partial import Partial
from bboa.space.variables import Ordinal, Variable
from bboa.storage.study import Study
from bboa.storage.study_file import StudyFile
from bboa.strategies import STRATEGIES
from bboa.views.words import listed
from bboa_adapters.cli import spaces
from bboa_adapters.cli.commands.shared import (
    DECIMAL,
    ENCODING,
    SHEET,
    command,
    keep_units,
    naming,
    open_study,
    option,
    say,
    settings_of,
    source_of,
    summary,
)
from bboa_adapters.cli.sheets import cells
from bboa_adapters.cli.sheets.catalogue import Catalogue
from bboa_adapters.cli.sheets.columns import Columns, fold, labels, noted_setting, readable, unit_of
from bboa_adapters.cli.sheets.units import same
from bboa_adapters.cli.specs import pairs

SPACE = (
    option("--var", action="extend", nargs="+", default=[], metavar="NAME=SPEC", help="a variable; repeat for each"),
    option(
        "--rule", action="append", default=[], metavar="TEXT", help="a rule that every point keeps; repeat for each"
    ),
    option("--when", action="append", default=[], metavar="NAME=TEXT", help="a variable exists only where this holds"),
    option("--candidates", metavar="FILE", help="a sheet with the only combinations of some variables, or of all"),
    option(
        "--cases",
        action="append",
        default=[],
        metavar="NAME[=A,B,...]",
        help="what each value is a mean over; NAME alone is seeds",
    ),
    option("--earlier", action="append", default=[], metavar="STUDY", help="a study of a related problem, as a guide"),
    option("--noisy", action="store_true", help="the same point can give different values"),
    option("--unit", action="append", default=[], metavar="NAME=UNIT", help="the unit of a variable or of the value"),
    option("--title", metavar="TEXT", help="the title of the report"),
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
    option("--start", action="extend", nargs="+", default=[], metavar="NAME=VALUE", help="the first point to evaluate"),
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
      'THF,"1,4-dioxane"'   quotation marks keep a choice whole
      ,--fast           an empty choice and a flag: off or on
      i,j,k:order       a permutation: every order of these items

    TEXT is an expression as in Python, with a choice in quotation marks:
      --rule "bx * by <= 1024"  --rule "loops[0] != 'k'"  --when "depth=model == 'tree'"

    --cases seed, or --cases file=a.cnf,b.cnf, looks for the best mean over seeds or over a list of cases. The search
    chooses the case of each evaluation, which has a column in a sheet and a placeholder in a command.

    The same command again changes nothing, so it can stay at the top of a job script.
    """
    if not (arguments.var or arguments.candidates):
        raise InvalidValue("Give the variables with --var NAME=SPEC, --candidates FILE or both.")
    study = None if StudyFile(arguments.study).is_blank() else open_study(arguments.study)
    candidates, listed_units, remarks = _candidates(arguments, study, "Nothing was created.")
    shape = spaces.new_shape(spaces.Wishes(arguments.var, arguments.cases, arguments.when, candidates))
    given = {name: getattr(arguments, name) for name in ("maximize", "seed", "strategy", "noisy", "target")}
    given["objectives"] = pairs("--objective", arguments.objective) or None
    _check_names(shape.space, given["objectives"] or {})
    rules = [*arguments.rule, *shape.lists]
    start = settings_of("--start", arguments.start, shape.space)
    whole = Partial.read(shape.space, start, "--start").whole if start else None  # the rules may allow few other points
    solver = Solver(shape.space, whole and whole.x, constraints=rules, **given)
    units = _units(arguments, [*labels(shape.space), *(given["objectives"] or ["value"])])
    if study:
        said = _compare(arguments, study, solver, list(given))
        _compare_knowledge(arguments, study, start)
    else:
        x0, earlier = _whole_start(solver, start), _earlier(arguments)
        study = Study(arguments.study, shape.space, x0, constraints=rules, earlier=earlier, **given)
        said = "\n".join([f"Created {arguments.study}, with {spaces.describe(shape)}", *remarks])
    with study.ledger.transaction(write=bool(listed_units or units or arguments.title)):  # what `change` has set stays
        keep_units(study, {**listed_units, **units, **Columns(study).units})
        if arguments.title and "title" not in study.ledger.remarks():
            study.ledger.remark("title", arguments.title)
    say(said)


def _whole_start(solver: Solver, start: dict[str, Any]) -> Any:
    """Variables that --start leaves out are as near to the middle of their ranges as the rules allow."""
    if not start:
        return None
    with naming("--start", "Nothing was created."):
        config, space = Configuration.read(solver.space, solver.ask(fixed=start)), solver.space
    return (config if not space.cases or space.labels[space.case_position] in start else config.with_case(None)).x


def _earlier(arguments: Namespace, known: Collection[str] = ()) -> list[str]:
    paths = [path for path in dict.fromkeys(arguments.earlier) if path not in known]
    for path in paths:
        if StudyFile(path).path == StudyFile(arguments.study).path:
            raise InvalidValue(f"--earlier {path} is this study itself. Give another one.")
        if not StudyFile(path).path.exists():
            raise InvalidValue(f"--earlier {path}: There is no such study. Check the path.")
    return paths


def _compare(arguments: Namespace, study: Study, solver: Solver, names: list[str]) -> str:
    """Refuse a study that has other settings, unless it had these at first."""
    wanted, stored = solver.state.settings(), study.state.settings()
    names = [name for name in names if name != "seed" or arguments.seed is not None]

    def differences(settings: dict[str, Any]) -> list[str]:
        same = {
            "var": _has_space(settings, solver.space),
            "rule": set(wanted["text_rules"]) == set(settings["text_rules"]),
            "candidates": _lists(wanted) == _lists(settings),
            **{name.removesuffix("s"): wanted.get(name) == settings.get(name) for name in names},
        }
        return [flag for flag in same if not same[flag]]

    if differences(stored) and (first := study.ledger.earlier_settings()[:1]):
        if not differences(first[0]):
            return f"{arguments.study} was created with these settings, and goes on as `bboa change` has left it."
        stored = min([stored, *first], key=lambda settings: len(differences(settings)))
    for flag in differences(stored):
        if flag == "var":
            if difference := spaces.difference(study.space, solver.space):
                raise InvalidValue(
                    f"{arguments.study} holds a study with a different space: {difference}. Use it as it is, or a new "
                    "file; or go on in the new space with `bboa change`."
                )
            continue
        had = f": it has {stored['text_rules'] or 'none'}" * (flag == "rule")
        change = " `bboa change`," * (flag in ("rule", "candidates", "noisy"))
        raise InvalidValue(
            f"{arguments.study} exists, with another --{flag}{had}. Use it as it is,{change} or a new file."
        )
    return f"{arguments.study} already exists with these settings, and is unchanged."


def _lists(settings: dict[str, Any]) -> list[Candidates]:
    return [rule for rule in plain.read_rules(settings) if isinstance(rule, Candidates)]


def _compare_knowledge(arguments: Namespace, study: Study, start: dict[str, Any]) -> None:
    had, changed = study.state.x0, study.ledger.earlier_settings()
    # A change can leave no room for the start.
    if start and (had or not changed) and not (had and start.items() <= had.settings.items()):
        raise InvalidValue(f"{arguments.study} exists, with another --start. To add a point, use `bboa enqueue`.")
    if set(arguments.earlier) - set(study.result().earlier_names):
        raise InvalidValue(f"{arguments.study} exists, without that --earlier. Add it with `bboa change --earlier`.")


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
    longer fits is kept, and comes back if the range does. --cases gives the whole new list of cases, --noisy goes on
    with replicates, and --earlier adds a study as a guide.

      bboa change oven.db --var minutes=10..90:5 --var fan=off,on --was fan=off --rule "minutes * celsius <= 15000"
    """
    flags = "var", "when", "candidates", "cases", "rule", "drop_rule", "drop_var", "noisy", "earlier", "unit"
    if not any(getattr(arguments, name) for name in flags) and arguments.title is None:
        raise InvalidValue(f"Say what to change: --{', --'.join(flags).replace('_', '-')} or --title.")
    study = open_study(arguments.study)
    candidates, listed_units, remarks = _candidates(arguments, study, "Nothing was changed.")
    with study.ledger.transaction(write=True):
        wishes = spaces.Wishes(arguments.var, arguments.cases, arguments.when, candidates)
        shape = spaces.changed_shape(study, wishes, arguments.drop_var)
        if labels(shape.space) != labels(study.space):
            _check_names(shape.space, study.objectives or {})
        given, before = study.state.domain.rules.given, study.ledger.remarks()
        rules = _changed_rules(given, arguments.rule, arguments.drop_rule, shape.lists)
        counts = None
        if shape.space != study.space or rules != given:
            counts = _reshape(study, shape.space, None if rules == given else rules, arguments.was)
        said = _add_knowledge(study, arguments)
        _relabel(study, arguments, listed_units)
        said += ["Its labels are new, and no number was converted."] * (before != study.ledger.remarks())
    if counts is None:
        unchanged = f"{arguments.study} already has these settings, and is unchanged."
        say(" ".join([f"Changed {arguments.study}.", *said]) if said else unchanged)
        return
    say("\n".join([f"Changed {arguments.study}. It now has {spaces.describe(shape)}", *remarks, *said]))
    lines = [f"Rules: {'; '.join(texts)}"] if (texts := [rule for rule in rules if isinstance(rule, str)]) else []
    print(*lines, *(f"{words}: {count}." for words, count in counts.items() if count), summary(study), sep="\n")


def _add_knowledge(study: Study, arguments: Namespace) -> list[str]:
    known = study.result().earlier_names
    noisy, earlier = arguments.noisy and not study.noisy, _earlier(arguments, known)
    if not (noisy or earlier):
        return []
    study.change(noisy=noisy or None, earlier=earlier or None)
    added = study.result().earlier_names[len(known) :]
    said = [
        f"It now draws on {path}." if path in added else f"It has the results of {path} already." for path in earlier
    ]
    return ["Points can now be repeated, and count by their means."] * noisy + said


def _reshape(study: Study, space: Space, rules: list[Any] | None, given: list[str]) -> dict[str, int]:
    """Change the study, and count what became of its points."""
    before, was = study.state.history.evaluations, settings_of("--was", given, space)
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
    """A result's own notes know better than --was. `presumed` has the labels that --was has set in each result."""
    space, history, revisions, unclear = study.space, study.state.history, {}, {}
    named = dict(zip(space.labels, readable(space).items(), strict=True))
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
            revisions[position] = evaluation.at(config, study.state.admits(config))
    if unclear:
        raise InvalidValue(
            f"By its notes, {listed(list(unclear))}, which the variable does not take. Include that in --var; the "
            "range can be narrowed afterwards. Or correct the note with `bboa tell --id ID --value V --note "
            f"{next(iter(unclear.values()))}=VALUE`. Nothing was changed."
        )
    study.ledger.revise(revisions, history.constraint_names)
    return len(revisions)


def _relabel(study: Study, arguments: Namespace, in_catalogue: dict[str, str]) -> None:
    columns = Columns(study)
    units = _units(arguments, [*columns.variables, *columns.values, *columns.constraints])
    for name, unit in in_catalogue.items():
        if name not in units and not same(unit, columns.units.get(name, unit)):
            raise InvalidValue(
                f"{arguments.candidates} has {name} in {unit}, and the study has it in {columns.units[name]}. Convert "
                f"the column; or, if only the study's label is wrong, add --unit {f'{name}={unit}'!r}."
            )
    keep_units(study, {**in_catalogue, **columns.units, **units})
    if arguments.title not in (None, study.ledger.remarks().get("title", "")):
        study.ledger.remark("title", arguments.title or None)


def _units(arguments: Namespace, columns: list[str]) -> dict[str, str]:
    units = pairs("--unit", arguments.unit, columns)
    for name, unit in units.items():
        if unit and unit_of(f"name ({unit})") != unit:
            raise InvalidValue(f"--unit {name}={unit:.80}: A heading could not hold this. Check its brackets.")
    return units


def _candidates(
    arguments: Namespace, study: Study | None, outcome: str
) -> tuple[Candidates | None, dict[str, str], list[str]]:
    """With the units of their columns, and remarks on their sheet."""
    if arguments.candidates is None:
        if arguments.decimal or arguments.encoding or arguments.sheet:
            raise InvalidValue("Give either --candidates FILE, or none of the options for a sheet.")
        return None, {}, []
    with naming(arguments.candidates, outcome):
        catalogue = Catalogue(source_of(arguments.candidates, arguments), spaces.spellings(study))
    return catalogue.candidates, catalogue.units, catalogue.remarks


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
