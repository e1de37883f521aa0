"""The lines of a file that a person wrote, and errors that point to one of them."""

from __future__ import annotations

import codecs
import contextlib
import functools
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from bboa.errors import InvalidValue

MOST_BYTES = 5_000_000
MOST_LINES = MOST_COLUMNS = 100_000
MOST_LISTED = 2000  # values
BYTE_ORDER_MARKS = {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
# What word processors and web pages make of quotation marks, spaces and the minus sign.
TYPOGRAPHY = str.maketrans("\u201c\u201d\u2018\u2019\xa0\u2212", "\"\"'' -", "\ufeff\u200b\x1a")
# A quotation mark opens a text only at the start of a word, so that it's and 5" hide no comment.
QUOTED = r"""(?<!\w)(?:"[^"]*"|'[^']*')"""
COMMENT = re.compile(rf"{QUOTED}|(#.*)")
ITEM = re.compile(r"""\s*(?:"([^"]*)"\s*|'([^']*)'\s*|([^,]*))(,|$)""")


class BadFile(InvalidValue):
    """An error that already names its file."""


class Place(NamedTuple):
    """Where something was written. `line` is 0 for a file as a whole."""

    file: str
    line: int = 0

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}" if self.line else self.file

    def error(self, message: object) -> BadFile:
        return BadFile(f"{self}: {message}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Begin the errors of a block with this place."""
        try:
            yield
        except BadFile:
            raise
        except InvalidValue as error:
            raise self.error(error) from None


class TextFile:
    """A file's text, whatever its encoding and its line ends."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.place = Place(os.fspath(path))
        self.text = re.sub(r"\r\r?\n|\r", "\n", self._decoded(self._content())).removeprefix("\ufeff")
        if self.text.count("\n") > MOST_LINES:
            raise self.place.error(f"The file is too long; the limit is {MOST_LINES:,} lines. Check the path.")

    def lines(self, *, as_typed: bool = False) -> Iterator[tuple[Place, str]]:
        """Those that are not blank. Unless they are wanted `as_typed`, they lose their comments and typography."""
        text = self.text if as_typed else self.text.translate(TYPOGRAPHY)
        for number, line in enumerate(text.split("\n"), 1):
            place = Place(self.place.file, number)
            if len(line) > MOST_COLUMNS:
                raise place.error(f"The line is too long; the limit is {MOST_COLUMNS:,} characters. Shorten it.")
            if not as_typed:
                line = COMMENT.sub(lambda match: "" if match[1] else match[0], line)
            if line.strip():
                yield place, line.strip()

    def _content(self) -> bytes:
        try:
            with open(self.place.file, "rb") as file:
                content = file.read(MOST_BYTES + 1)
        except (OSError, ValueError) as error:
            raise self.place.error(f"{getattr(error, 'strerror', error)}. Check the path.") from None
        if len(content) > MOST_BYTES:
            raise self.place.error(f"The file is too large; the limit is {MOST_BYTES // 10**6} MB. Check the path.")
        return content

    def _decoded(self, content: bytes) -> str:
        try:
            text = content.decode(BYTE_ORDER_MARKS.get(content[:2], "utf-8"))
        except UnicodeError:  # most likely an accent in a comment, from an older editor
            text = content.decode("cp1252", "replace")
        if "\0" in text:
            raise self.place.error("This is not a text file. Save it as plain text, in UTF-8.")
        return text


def split_list(text: str) -> list[str]:
    """The items between commas. Quotation marks keep an item whole, and are needed for an empty one."""
    items, position, text = [], 0, text.strip()
    while position < len(text):
        match = ITEM.match(text, position)
        assert match
        bare = match[3]
        if bare is not None and (not bare.strip() or bare[0] in "\"'"):
            raise InvalidValue(
                f"The list {text!r:.200} has an empty item or a stray quotation mark. Put a comma between "
                'items, and write an empty one as "".'
            )
        items.append(bare.strip() if bare else match[1] or match[2] or "")
        position = match.end()
    if len(items) > MOST_LISTED:
        raise InvalidValue(f"The list is too long; the limit is {MOST_LISTED:,} values. Use a range.")
    return items


@functools.lru_cache(2 * MOST_LISTED)
def as_number(text: object) -> int | float | None:
    """The number that a text spells, if it does."""
    if not (
        isinstance(text, str) and re.fullmatch(r"[+-]?(\d{1,99}(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", text, re.ASCII)
    ):
        return None
    return int(text) if text.lstrip("+-").isdigit() else float(text)
