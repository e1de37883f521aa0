"""`validate`."""

from __future__ import annotations

import json
import os
import re
import warnings
from argparse import Namespace
from typing import Any

from bboa.actions import open_study
from bboa.errors import InvalidValue
from bboa.sheets.columns import column_names
from bboa.space import Space
from bboa.views.words import counted
from bboa_adapters.cli import spaces
from bboa_adapters.cli.commands import calling
from bboa_adapters.cli.commands.options import Exit, command, option, say, several, text_of
from bboa_adapters.cli.programs.validating import Validating

RUNS = 20


@command(
    several(
        "--cases",
        "[NAME=]LIST",
        "the test cases: A,B,..., a glob or @FILE (default: ones that the search has not seen)",
    ),
    option("--runs", type=int, metavar="N", help=f"without --cases, how many runs each setting gets (default: {RUNS})"),
    option("--fresh", action="store_true", help="make again the runs that an earlier call has kept"),
    option("--json", action="store_true", help="print the finding as one JSON object"),
    *calling.PROGRAM,
    option("--read-json", action="append", nargs="?", const="", metavar="KEY", help="what --json is to `bboa run`"),
    usage="%(prog)s STUDY [--cases LIST | --runs N] [options] (--from SCENARIO | -- COMMAND ...)",
)
def validate(arguments: Namespace) -> Exit:
    """Run the answer and the start on test cases or fresh seeds, and state the gain.

    The command and its options are those of `bboa run`. A study whose runs were read as JSON is read so here too. Each
    run has the whole cutoff, and the highest fidelity. The search does not change, and `status` and the report show the
    finding. After Ctrl-C or a crash, the same command goes on.

      bboa validate sat.db --cases 'test/*.cnf' --time cpu --ok-exit 10,20 -- minisat {options} {file}
    """
    study = open_study(arguments.study)
    called = calling.Calling(arguments, study, arguments.read_json, validating=True)
    cases = _test_cases(arguments.cases, study.space)
    if cases is None and called.scenario:
        cases = called.scenario.instances("test") or None
    if cases and arguments.runs is not None:
        warnings.warn("--runs has no effect beside test cases, each of which is run once.", stacklevel=1)
    runs = RUNS if arguments.runs is None else arguments.runs
    validating = Validating(study, called.program, cases, runs, fresh=arguments.fresh)
    if validating.kept:
        say(f"An earlier call has made {counted(validating.kept, 'run')} of these. To make them again, add --fresh.")
    try:
        with calling.signals_as_ctrl_c():
            validated = validating.run(called.workers, called.retries)
    except KeyboardInterrupt:
        say("Interrupted. Every finished run is saved; the same command, without --fresh, goes on.")
        return Exit.INTERRUPTED
    failures = list(called.program.failures.values())
    if validated is None:
        say(f"bboa: error: Every run failed. Fix the command or what it needs. The first: {failures[0]}")
        return Exit.FAILED
    if failures:
        say(f"{counted(len(failures), 'run')} failed, which the same command tries again. The last: {failures[-1]}")
    summary = study.actions.summary()
    finding = validated.sentences(summary.amounts, summary.result)
    print(json.dumps(validated._asdict()) if arguments.json else text_of(*finding))
    return Exit.DONE


def _test_cases(words: list[str], space: Space) -> list[Any] | None:
    """Several words are the cases themselves, as when a shell has expanded a glob."""
    if not words:
        return None
    if not space.cases:
        raise InvalidValue("This study has no cases. Leave --cases out, and give --runs.")
    name = column_names(space)[space.case_position]
    named = re.match(r"\s*(\w+)\s*=", words[0])
    if named and named[1] != name:
        raise InvalidValue(f"--cases {words[0]:.200}: The study's cases are called {name}. Use that name.")
    first = words[0].removeprefix(named[0] if named else "")
    if words[1:] or os.path.exists(first):
        return [first, *words[1:]]
    return list(spaces.read_cases(f"{name}={first}", {name: space.cases.cases or ()})[1].cases or ())
