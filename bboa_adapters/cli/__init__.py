"""The `bboa` command; a subcommand is a function under `@command`. It imports the core, and no other adapter."""

from __future__ import annotations

import argparse
import itertools
import os
import re
import sys
import warnings
from collections.abc import Mapping, Sequence

from bboa import __version__
from bboa.errors import BBOAError, Exhausted, Message
from bboa.formats.address import Address, is_postgresql
from bboa_adapters.cli.commands import COMMANDS
from bboa_adapters.cli.commands.options import Command, Exit, say
from bboa_adapters.cli.wording import in_flags

__all__ = ["main"]

OVERVIEW = """\
Minimise a costly function that lives outside Python. A study is one file that holds the whole search.

  bboa app                                a page in your browser, in place of the commands below
  bboa init oven.db --var minutes=10..60:5 --var rack=low,high
  bboa ask oven.db -n 4 > sheet.csv       then fill in the value column
  bboa tell oven.db sheet.csv
  bboa run oven.db --budget 50 -- ./bake {minutes} {rack}
  bboa status oven.db
  bboa change oven.db --var minutes=10..90:5
"""
EXIT_CODES = """\
exit codes: 0 done; 1 the program kept failing, or a file or server could not be read or written;
2 bad input, and nothing was changed; 3 no point is left to ask for; 130 interrupted"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    # argparse would drop a second "--", and take options from among the program's own arguments.
    split = words.index("--") if words[:1] in (["run"], ["validate"]) and "--" in words else len(words)
    try:
        arguments = _parse(_without_passwords(words[:split]))
    except BBOAError as error:
        say(f"bboa: error: {error}")
        return int(Exit.INPUT)
    except SystemExit as stop:
        return int(stop.code or 0)
    arguments.program = getattr(arguments, "program", []) + words[split + 1 :]
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: say(f"bboa: warning: {in_flags(_text_of(message))}")
            code = arguments.function(arguments)
        sys.stdout.flush()
        return int(code or Exit.DONE)
    except KeyboardInterrupt:
        say("bboa: interrupted.")
        return int(Exit.INTERRUPTED)
    except (BBOAError, OSError) as error:
        if not isinstance(error, BrokenPipeError):  # as in `bboa export | head`
            say("\n".join([f"bboa: error: {in_flags(error)}", *getattr(error, "__notes__", ())]))
        _drop_unwritable_output()
        if isinstance(error, Exhausted):
            return int(Exit.EXHAUSTED)
        return int(Exit.FAILED if isinstance(error, OSError) else Exit.INPUT)


def _text_of(warning: Warning | str) -> str:
    """With its terms, if it has any."""
    texts = getattr(warning, "args", ())
    return texts[0] if texts and isinstance(texts[0], Message) else str(warning)


def _without_passwords(words: list[str]) -> list[str]:
    """A study's URL becomes an `Address` before any message can repeat it. One without a name may be Optuna's."""
    safe = []
    for word in words:
        flag, _, value = word.partition("=")
        safe += [flag, value] if flag.startswith("--") and is_postgresql(value) else [word]
    return [Address(word) if is_postgresql(word) and "#" in word else word for word in safe]


def _parse(words: list[str]) -> argparse.Namespace:
    """Options may stand before, between and after STUDY and FILE."""
    command = next((command for command in COMMANDS if [command.name] == words[:1]), None)
    if command is None:
        return _parsers(COMMANDS)[0].parse_args(words)
    parser, words = _parsers([command])[1][command.name], _study_first(words[1:], command)
    if "--" in words:  # which parse_intermixed_args would forget
        return parser.parse_args(words)
    arguments, others = parser.parse_known_intermixed_args(words)
    if others and command.name in ("run", "validate"):
        parser.error(f"unrecognized arguments: {' '.join(others)}. Put the program and its arguments after --.")
    if others:
        hint = "" if others[0].startswith("-") else " For several values, give the option once for each."
        parser.error(f"unrecognized arguments: {' '.join(others)}.{hint}")
    return arguments


def _study_first(words: list[str], command: Command) -> list[str]:
    """In `--var a=0..9 b=0..9 s.db`, argparse would give the study to --var. Move it in front of that option."""
    greedy = {flag for flags, settings in command.options if settings.get("nargs") == "+" for flag in flags}
    for start in [k for k, word in enumerate(words) if word in greedy and words[0].startswith("-")]:
        taken = list(itertools.takewhile(lambda word: not re.match(r"--\w|-[no]", word), words[start + 1 :]))
        if len(taken) > 1 and not re.search(r"=|^[-+.,\de%]+$|^(fail\w*|nan|-?inf)$", taken[-1]):
            words.insert(start, words.pop(start + len(taken)))
            break
    return words


def _parsers(commands: list[Command]) -> tuple[argparse.ArgumentParser, Mapping[str, argparse.ArgumentParser]]:
    """The parser of `bboa`, and that of each command by name."""
    style = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser("bboa", description=OVERVIEW, epilog=EXIT_CODES, formatter_class=style)
    parser.add_argument("--version", action="version", version=f"bboa {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in commands:
        subparser = subparsers.add_parser(
            command.name,
            help=command.description.splitlines()[0],
            usage=command.usage,
            description=command.description,
            epilog=EXIT_CODES,
            formatter_class=style,
        )
        # argparse would take -1e-5 for an option.
        subparser._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # noqa: SLF001
        for names, settings in command.options:
            subparser.add_argument(*names, **settings)
        subparser.set_defaults(function=command.function)
    return parser, subparsers.choices


def _drop_unwritable_output() -> None:
    """Python flushes standard output again at exit, and would report the same error twice."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
