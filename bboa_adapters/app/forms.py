"""A form's fields as they were typed, and what is wrong with each."""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import flask
from werkzeug.datastructures import MultiDict

from bboa.errors import BBOAError, InvalidValue
from bboa.sheets import cells
from bboa_adapters.app.context import Upload, site
from bboa_adapters.app.wording import in_our_words

MOST_UPLOADED = 10_000_000  # bytes in one file


class Form:
    """Where rows repeat, their fields have the same names, and `k` counts them.

    Attributes:
        errors: By a field's name and `k`. The empty name stands for the whole form.
        uploads: The files that were chosen, by field. They wait on the server while the rest is mended.
    """

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        self.values: MultiDict[str, str] = MultiDict(values)
        self.errors: dict[tuple[str, int], str] = {}
        self.uploads: dict[str, Upload] = {}

    @classmethod
    def sent(cls) -> Form:
        return cls(flask.request.form)

    def texts(self, name: str) -> list[str]:
        return [text.strip() for text in self.values.getlist(name)]

    def text(self, name: str, k: int = 0) -> str:
        texts = self.values.getlist(name)
        return texts[k].strip() if 0 <= k < len(texts) else ""

    def count(self, name: str) -> int:
        return len(self.values.getlist(name))

    def number(self, name: str, k: int, missing: str) -> str | None:
        """In Python's spelling. None if the field holds no number, which is then its error."""
        with self.at(name, k):
            if not self.text(name, k):
                raise InvalidValue(missing)
            return f"{cells.number(self.text(name, k), None if ',' in self.text(name, k) else '.'):f}"
        return None

    def whole_number(self, name: str) -> int:
        """One of at least 1, which is also what stands in for a mistake."""
        text = self.text(name)
        if text.isdecimal() and len(text) < 10 and int(text):
            return int(text)
        self.refuse(name, 0, "Give a whole number, of at least 1.")
        return 1

    def upload(self, name: str) -> Upload | None:
        """The file that is chosen now, or else the one that was chosen before and is still ticked."""
        file, kept = flask.request.files.get(name), f"{name}-kept"
        if file and file.filename:
            content = file.read(MOST_UPLOADED + 1)
            if len(content) > MOST_UPLOADED:
                flask.abort(413)
            self.values[kept] = site().uploads.put(Upload(file.filename, content))
        upload = site().uploads.get(self.text(kept))
        if upload:
            self.uploads[name] = upload
        elif self.text(kept):
            self.refuse(name, 0, "Choose this file again.")
        return upload

    @property
    def fingerprint(self) -> str:
        """Two requests share it only if one form was sent twice with the same content."""
        return digest([flask.request.path, list(self.values.lists())])

    @contextlib.contextmanager
    def at(self, name: str, k: int = 0) -> Iterator[None]:
        """An error ends the block, and becomes this field's."""
        try:
            yield
        except BBOAError as error:
            self.refuse(name, k, error)

    def refuse(self, name: str, k: int, problem: str | BaseException) -> None:
        self.errors.setdefault((name, k), in_our_words(problem))

    def error(self, name: str, k: int = 0) -> str | None:
        return self.errors.get((name, k))

    def error_id(self, name: str, k: int = 0) -> str:
        return f"error-{list(self.errors).index((name, k))}"

    @property
    def status(self) -> int:
        return 422 if self.errors else 200


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, default=repr).encode()).hexdigest()[:20]
