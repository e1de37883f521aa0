"""Keeps other users of the machine, and other sites in the browser, away from the page."""

from __future__ import annotations

import hmac
from collections.abc import Iterable
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

LOOPBACK = "127.0.0.1"
# Whatever a study holds, the browser fetches nothing from elsewhere and runs no script but the page's own file.
HEADERS = [
    (
        "Content-Security-Policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    ("Referrer-Policy", "same-origin"),  # with no-referrer, a form's Origin would be null
    ("X-Content-Type-Options", "nosniff"),
    ("Cross-Origin-Resource-Policy", "same-origin"),
]
OTHER_HOST = "This page answers only at the address that bboa printed when it started."
OTHER_SITE = "This request came from another site, so nothing was changed."
NO_SECRET = (
    "This address is incomplete, or is from an earlier start of bboa.\n\n"
    "Open the address that bboa printed when it last started. Your studies are safe, and are all there."
)


class Guard:
    """WSGI middleware that serves an application under /SECRET/, to this machine's own browser.

    The secret is in the path because a browser would send a cookie to every other port of the machine too.
    """

    def __init__(self, application: WSGIApplication, secret: str) -> None:
        self._application, self._secret = application, secret

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        def start(status: str, headers: list[tuple[str, str]], error: Any = None) -> Any:
            return start_response(status, headers + HEADERS, error)

        secret, slash, rest = environ.get("PATH_INFO", "").removeprefix("/").partition("/")
        if refusal := self._refusal(environ, secret):
            start("403 Forbidden", [("Content-Type", "text/plain; charset=utf-8"), ("Cache-Control", "no-store")])
            return [refusal.encode()]
        return self._application(environ | {"SCRIPT_NAME": f"/{secret}", "PATH_INFO": slash + rest}, start)

    def _refusal(self, environ: WSGIEnvironment, secret: str) -> str | None:
        host = environ.get("HTTP_HOST", "")
        # Any port passes, since a tunnel may change it. A site that rebinds its own name to loopback does not.
        if host.partition(":")[0] not in (LOOPBACK, "localhost"):
            return OTHER_HOST
        if environ.get("HTTP_ORIGIN", f"http://{host}") != f"http://{host}":
            return OTHER_SITE
        if not hmac.compare_digest(secret.encode(), self._secret.encode()):
            return NO_SECRET
        return None
