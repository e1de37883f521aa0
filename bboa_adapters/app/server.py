"""Puts the pages together, and serves them on loopback."""

from __future__ import annotations

import datetime
import logging
import secrets
import socket
import warnings
from typing import Any
from urllib.parse import quote

import flask
import waitress.server
from werkzeug.exceptions import HTTPException

from bboa.errors import BBOAError
from bboa.views.amounts import chance_in_words
from bboa.views.page import percent
from bboa.views.words import counted
from bboa_adapters.app import rows
from bboa_adapters.app.context import Site, site
from bboa_adapters.app.forms import MOST_UPLOADED
from bboa_adapters.app.guards import LOOPBACK, Guard
from bboa_adapters.app.pages import bench, downloads, experiment, home, overview, results, review, settings, what_if
from bboa_adapters.app.studies import Studies
from bboa_adapters.app.wording import in_our_words

USUAL_PORT = 8642  # a browser keeps drafts by port, so the next start should have the same one
MOST_SENT = 2 * MOST_UPLOADED + 1_000_000  # a new study takes two files
THREADS = 8
HEADINGS = {404: "There is no such page", 413: "That is too large", 500: "Something went wrong"}


def create_app(studies: Studies, secret: str) -> flask.Flask:
    app = flask.Flask(__name__)
    app.extensions["bboa"] = Site(studies)
    app.config.update(MAX_CONTENT_LENGTH=MOST_SENT, MAX_FORM_MEMORY_SIZE=MOST_UPLOADED, MAX_FORM_PARTS=20_000)
    app.wsgi_app = Guard(app.wsgi_app, secret)  # type: ignore[method-assign]
    for module in (home, overview, bench, experiment, review, results, what_if, settings, downloads):
        app.register_blueprint(module.pages)
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    app.jinja_env.globals.update(new_token=secrets.token_urlsafe, most_uploaded=MOST_UPLOADED)
    app.jinja_env.filters.update(
        counted=counted,
        combinations=rows.combinations,
        when=_when,
        choices=rows.choices,
        percent=percent,
        chance=chance_in_words,
    )
    app.context_processor(_for_every_page)
    app.after_request(_never_stored)
    app.register_error_handler(HTTPException, _trouble)
    app.register_error_handler(BBOAError, _trouble)
    app.register_error_handler(OSError, _trouble)
    return app


class Server:
    """Listens from the moment that it is made. Without a `port` it takes the usual one, or else any that is free.

    Attributes:
        address: That of the list of studies, or of one `study`. It holds the secret of this start.
    """

    def __init__(self, studies: Studies, study: str | None = None, port: int | None = None) -> None:
        try:
            listener = socket.create_server((LOOPBACK, USUAL_PORT if port is None else port))
        except OSError as error:
            if port is not None:
                raise OSError(f"Cannot listen on port {port}: {error.strerror}. Choose another.") from None
            listener = socket.create_server((LOOPBACK, 0))
        secret = secrets.token_urlsafe(16)
        self.address = f"http://{LOOPBACK}:{listener.getsockname()[1]}/{secret}/"
        self.address += f"study/{quote(study, safe='')}/" if study else ""
        self._server = waitress.server.create_server(
            create_app(studies, secret), sockets=[listener], threads=THREADS, max_request_body_size=MOST_SENT
        )

    def run(self) -> None:
        """Until Ctrl-C."""
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws a figure's text, with its own fonts
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        self._server.run()


def _for_every_page() -> dict[str, Any]:
    return {"study": flask.g.get("study"), "notice": site().notices.get(flask.request.args.get("said", ""))}


def _never_stored(response: flask.Response) -> flask.Response:
    """So that the back button shows a study as it is, and not as it was."""
    response.headers.setdefault("Cache-Control", "no-store")
    return response


def _trouble(error: Exception) -> tuple[str, int]:
    status, text = 409, in_our_words(error)
    if isinstance(error, HTTPException):
        status, text = error.code or 500, error.description or ""
    if status == 413:
        text = f"A file can have up to {MOST_UPLOADED // 10**6} MB. Save the table alone in a new file."
    if status == 500:
        text = "No result was lost. The window in which bboa was started has the details."
    heading = HEADINGS.get(status, "That could not be done")
    page = "trouble_part.html" if flask.request.headers.get("Sec-Fetch-Dest") == "empty" else "trouble.html"
    return flask.render_template(page, heading=heading, text=text), status


def _when(told: str) -> str:
    """In this machine's time zone."""
    time = datetime.datetime.fromisoformat(told).astimezone()
    return f"{time.day} {time:%b %Y, %H:%M}"
