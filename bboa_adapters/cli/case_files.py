"""Cases from a pattern such as train/*.cnf, or from a file with one on each line."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable
from typing import Any

from bboa.errors import InvalidValue
from bboa_adapters.readers.text_file import TextFile


def read_case_files(spec: str, earlier: Iterable[Any] = ()) -> list[Any] | None:
    """None if the text is neither, as a list with commas is not. `earlier` cases keep their identity."""
    known = {str(case): case for case in earlier}
    if spec in known:
        return None
    if spec.startswith("@") and ("," not in spec or os.path.isfile(spec[1:])):
        return [known.get(case, case) for case in _listed(os.path.expanduser(spec[1:]))]
    if not re.search(r"[*?]|\[.+\]", spec) or spec[0] in "\"'":
        return None
    found = sorted(glob.glob(os.path.expanduser(spec), recursive=True))
    if not found and "," not in spec:
        raise InvalidValue(f"No file matches {spec:.200}. Check the pattern, which counts from {os.getcwd()}.")
    return [path for path in found if not os.path.isdir(path)] or found or None


def _listed(path: str) -> list[str]:
    """Only a whole line can be a comment, since a name may hold a #."""
    file = TextFile(path)
    cases: dict[str, int] = {}
    for place, line in file.lines(as_typed=True):
        if not line.startswith("#"):
            case = line[1:-1] if re.fullmatch(r'"[^"]+"', line) else line  # as Windows copies a path
            if case in cases:
                raise place.error(f"{case:.200} is on line {cases[case]} too. List each case once.")
            cases[case] = place.line
    if not cases:
        raise file.place.error("The file is empty. Write one case on each line.")
    return list(cases)
