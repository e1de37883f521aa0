"""What a request is about, and how it answers after a change."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import flask
from werkzeug import Response

from bboa.actions import Actions
from bboa_adapters.app.shelf import Shelf
from bboa_adapters.app.studies import Snapshot, Studies
from bboa_adapters.app.wording import in_our_words


class Upload(NamedTuple):
    name: str  # empty for what was typed into a form
    content: bytes


class Notice(NamedTuple):
    """What the next page says of a change. The browser drops the draft that was sent with this `token`."""

    text: str
    warnings: list[str]
    token: str


@dataclass
class Site:
    """All that the server holds between requests."""

    studies: Studies
    created: set[str] = field(default_factory=set)  # the fingerprints of the forms that have made a study
    notices: Shelf[Notice] = field(default_factory=lambda: Shelf(100))
    uploads: Shelf[Upload] = field(default_factory=lambda: Shelf(10))
    reviews: Shelf[Any] = field(default_factory=lambda: Shelf(30))


def site() -> Site:
    return flask.current_app.extensions["bboa"]


def study_pages(name: str) -> flask.Blueprint:
    """Pages under /study/FILE. Their links to each other need not name the file."""
    pages = flask.Blueprint(name, __name__, url_prefix="/study/<name>")

    @pages.url_value_preprocessor
    def take_name(_: str | None, values: Any) -> None:
        flask.g.name = values.pop("name")

    @pages.url_defaults
    def give_name(_: str, values: dict[str, Any]) -> None:
        values.setdefault("name", flask.g.get("name"))

    @pages.before_request
    def open_it() -> None:
        turn_to(flask.g.name)

    return pages


def turn_to(name: str) -> None:
    """Make a study the `current` one."""
    found = site().studies.open(name) or flask.abort(404, "There is no such study. It may have been moved or renamed.")
    flask.g.name, (flask.g.open, flask.g.study) = name, found


def current() -> Snapshot:
    """The study that the address names."""
    return flask.g.study


def writing() -> AbstractContextManager[Actions]:
    return flask.g.open.writing()


def done(address: str, text: str, warnings: Iterable[str] = (), token: str | None = None) -> Response:
    """Send the browser on to a page that says what was done, so that a reload does nothing again."""
    token = flask.request.form.get("token", "") if token is None else token
    key = site().notices.put(Notice(text, list(map(in_our_words, warnings)), token))
    return flask.redirect(f"{address}?said={key}", 303)
