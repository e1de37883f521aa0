"""`init`."""

from __future__ import annotations

import dataclasses
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from bboa.errors import InvalidValue
from bboa.formats import plain
from bboa.sheets.columns import SheetColumns, column_names
from bboa.sheets.specs import pairs
from bboa.solver import Solver
from bboa.space import Space
from bboa.space.candidates import Candidates
from bboa.space.configuration import Configuration
from bboa.space.partial import Partial
from bboa.space.variables import Ordinal, Variable
from bboa.storage.study import Study
from bboa.storage.study_file import StudyFile
from bboa.strategies import STRATEGIES
from bboa_adapters.cli import spaces
from bboa_adapters.cli.commands import options, shaping
from bboa_adapters.cli.commands.options import command, option, say, several
from bboa_adapters.cli.studies import keep_units, open_study
from bboa_adapters.cli.summary import Summary


@command(
    *shaping.SPACE,
    option("--maximize", action="store_true", help="look for the largest value"),
    several("--objective", "NAME=min|max", "one of several values to trade against each other; repeat for each"),
    option("--seed", type=int, metavar="N", help="make the search repeatable"),
    option("--strategy", default="auto", metavar="S", help=f"one of: {', '.join(STRATEGIES)} (default: auto)"),
    several("--start", "NAME=VALUE", "the first point to evaluate"),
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
    candidates, listed_units, remarks = shaping.read_candidates(arguments, study, "Nothing was created.")
    shape = spaces.new_shape(spaces.SpaceOptions(arguments.var, arguments.cases, arguments.when, candidates))
    given = {name: getattr(arguments, name) for name in ("maximize", "seed", "strategy", "noisy", "target")}
    given["objectives"] = pairs("--objective", arguments.objective) or None
    shaping.check_names(shape.space, given["objectives"] or {})
    rules = [*arguments.rule, *shape.lists]
    start = options.settings_of("--start", arguments.start, shape.space)
    whole = Partial.read(shape.space, start, "--start").whole if start else None  # the rules may allow few other points
    solver = Solver(shape.space, whole and whole.x, constraints=rules, **given)
    units = shaping.read_units(arguments, [*column_names(shape.space), *(given["objectives"] or ["value"])])
    if study:
        said = _compare(arguments, study, solver, list(given))
        _compare_knowledge(arguments, study, start)
    else:
        x0, earlier = _whole_start(solver, start), shaping.earlier_paths(arguments)
        study = Study(arguments.study, shape.space, x0, constraints=rules, earlier=earlier, **given)
        said = "\n".join([f"Created {arguments.study}, with {spaces.describe(shape)}", *_given(study), *remarks])
    with study.ledger.transaction(write=bool(listed_units or units or arguments.title)):  # what `change` has set stays
        keep_units(study, {**listed_units, **units, **SheetColumns(study).units})
        if arguments.title and "title" not in study.ledger.remarks():
            study.ledger.remark("title", arguments.title)
    say(said)


def _given(study: Study) -> Iterator[str]:
    """What a new study knows beside its variables, so that the user can check it."""
    if rules := study.state.domain.rules.texts:
        yield f"Rules: {'; '.join(rules)}"
    if start := study.state.x0:
        yield f"Start: {Summary(study).settings(start.active)}"
    if earlier := study.state.earlier:
        yield f"Earlier studies: {', '.join(own.name for own in earlier)}"


def _whole_start(solver: Solver, start: dict[str, Any]) -> Any:
    """Variables that --start leaves out are as near to the middle of their ranges as the rules allow."""
    if not start:
        return None
    with options.naming("--start", "Nothing was created."):
        config, space = Configuration.read(solver.space, solver.ask(fixed=start)), solver.space
    return (config if not space.cases or space.labels[space.case_position] in start else config.with_case(None)).x


def _compare(arguments: Namespace, study: Study, solver: Solver, names: list[str]) -> str:
    """Refuse an existing study with other settings, unless it had these before `change`. Return what to tell."""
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


def _has_space(settings: dict[str, Any], space: Space) -> bool:
    """A list such as 1.10,1.12 is read as text, but it also matches a study that has stored it as numbers."""
    stored = plain.read_space(settings)

    def as_numbers(variable: Variable) -> Variable:
        if isinstance(variable, Ordinal) and all(isinstance(level, str) for level in variable.levels):
            return dataclasses.replace(variable, values=list(map(float, variable.levels)))
        return variable

    if space.candidates or stored.candidates or stored.names != space.names:
        return stored == space
    return all(old == new or old == as_numbers(new) for old, new in zip(stored.variables, space.variables, strict=True))


def _compare_knowledge(arguments: Namespace, study: Study, start: dict[str, Any]) -> None:
    had, changed = study.state.x0, study.ledger.earlier_settings()
    # A change can leave no room for the start.
    if start and (had or not changed) and not (had and start.items() <= had.settings.items()):
        raise InvalidValue(f"{arguments.study} exists, with another --start. To add a point, use `bboa enqueue`.")
    if shaping.new_earlier(arguments, study.result().earlier_names):
        raise InvalidValue(f"{arguments.study} exists, without that --earlier. Add it with `bboa change --earlier`.")
