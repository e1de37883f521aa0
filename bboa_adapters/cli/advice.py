"""Rewrites the core's messages, which name Python's arguments, so that they name the command line's options."""

from __future__ import annotations

import re
from collections.abc import Callable

# Whole phrases, so that a user's own text in a message is left alone.
PHRASES: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"satisfies constraints\b": "keeps the rules",
    r"as the start \(x0\)": "with `bboa init --start`",
    r"has the values of (fixed|x), ": "has the settings ",
    # A point as a dict, in the two messages that have one.
    r"(?<=No allowed point )(with|has the settings) \{(.*?)\}(?=\. Check| is left)": lambda match: (
        f"{match[1]} " + re.sub(r"'([^']*)': ", r"\1=", match[2])
    ),
    r"the known constraints, the candidates": "the rules, the candidates",
    r"was=\{(['\"])(.*?)\1: VALUE\} in Python, or --was on the command line": r"--was \2=VALUE",
    r"(Integer|Real) bounds are reversed: low=(\S+) is above high=": r"The bounds are reversed: \2 is above ",
    r"(Integer|Real) with log=True needs two bounds above zero, not low=(\S+), high=": (
        r":log needs two bounds above zero, not \2 and "
    ),
    r"(Integer|Real)\(low=.*\) is too wide": "The range is too wide",
    r", use a larger step, or give None for an open side": ", or use a larger step",
    r"(Integer|Real) step\b": "The step",
    r"maximize cannot go with objectives\. Leave it out, and give 'max'": (
        "--maximize cannot go with --objective. Leave it out, and give NAME=max"
    ),
    r"^target is one value": "--target is one value",
    r"go on in this one with Study\(path\)\.change\(space\) or ": "go on in this one with ",
    r"(Pass all of its known constraints again as|Open it again with) constraints=": "Only Python can go on with it",
    r"\bCases takes no when\b": "The cases take no --when",
    r"^Cases cannot go with": "--cases cannot go with",
    r"^earlier cannot go with": "--earlier cannot go with",
    r"Run every case in the objective, and return the mean": "Let one evaluation give the mean of all cases",
    r"the Cases variable": "the cases",
    r"only a Permutation takes": "only an :order variable takes",
    r"give the mean alone, with noisy=True": "give the mean alone, after `bboa change --noisy`",
    r"max_time is ": "--max-time is ",
    r"^workers must": "--workers must",
}


def rewritten(message: str) -> str:
    for phrase, ours in PHRASES.items():
        message = re.sub(phrase, ours, message)
    return message
