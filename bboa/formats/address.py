"""The URL of a study on a server, which never shows its password."""

from __future__ import annotations

import os
import re
from typing import Any
from urllib.parse import unquote

from bboa.errors import InvalidValue

EXAMPLE = "postgresql://user@host/database#NAME"
SECRET_OPTIONS = ("password", "sslpassword")
LONGEST_NAME = 200

# `Path` folds the two slashes into one. SQLAlchemy's URLs name a driver after a plus sign.
_START = re.compile(r"[a-z][a-z0-9+]+://|postgres(ql)?(\+\w+)?:[/\\]", re.IGNORECASE)
_PARTS = re.compile(
    r"postgres(?:ql)?(?:\+\w+)?://(?:(?P<user>[^:/]*)(?::(?P<password>[^/]*))?@)?(?P<hosts>[^/?#@]*)"
    r"(?P<database>/[^?#@]*)?(?:\?(?P<options>[^#]*))?(?:#(?P<study>.*))?",
    re.IGNORECASE | re.DOTALL,
)
_HOST = re.compile(r"(\[[^\]]*\]|[^:]*)(:\d*)?")


class Address(str):
    """As text, it is the URL without its passwords. It carries those unseen, and a pickle leaves them behind.

    Attributes:
        database: The URL for libpq, without the passwords and the study.
        study: The study's name.
        secrets: The passwords, by libpq's names for them.
    """

    database: str
    study: str
    secrets: dict[str, str]

    def __new__(cls, url: str) -> Address:
        parts = _read(url)
        secrets = {"password": unquote(parts["password"])} if parts["password"] else {}
        options = []
        for option in filter(None, parts["options"].split("&")):
            key, _, value = map(unquote, option.partition("="))
            if key.lower() in SECRET_OPTIONS:
                secrets[key.lower()] = value
            else:
                options.append(option)
        user = parts["user"] and parts["user"] + "@"
        query = "?" + "&".join(options) if options else ""
        database = f"postgresql://{user}{parts['hosts']}{parts['database']}{query}"
        address = super().__new__(cls, f"{database}#{parts['study']}")
        address.database, address.study, address.secrets = database, _read_name(parts["study"]), secrets
        return address

    def __reduce__(self) -> tuple[Any, ...]:
        return Address, (str(self),)

    def __copy__(self) -> Address:
        return self

    def __deepcopy__(self, memo: Any) -> Address:
        return self


def is_url(given: Any) -> bool:
    """Whether what a user gave in place of a path is meant for a server."""
    path = os.fspath(given) if isinstance(given, os.PathLike) else given
    return isinstance(path, str) and bool(_START.match(path))


def is_postgresql(text: str) -> bool:
    return is_url(text) and text.lower().startswith("postgres")


def hidden(given: Any) -> Any:
    """A URL as an `Address`, also in a list or a tuple. All else stays as it is."""
    if type(given) in (list, tuple):
        return type(given)(map(hidden, given))
    return Address(os.fspath(given)) if is_url(given) and not isinstance(given, Address) else given


def has_password(given: Any) -> bool:
    """Whether `hidden` would take a password out of sight."""
    if type(given) in (list, tuple):
        return any(map(has_password, given))
    return is_url(given) and not isinstance(given, Address) and bool(hidden(given).secrets)


def _read(url: str) -> dict[str, str]:
    """No message repeats the URL, since in a malformed one the password could be anywhere."""
    if not is_postgresql(url):
        scheme = url.partition(":")[0]
        raise InvalidValue(f"A study cannot be at a {scheme}:// URL. Give a file's path, or {EXAMPLE}.")
    match = _PARTS.fullmatch(url)
    if not match or not all(map(_HOST.fullmatch, match["hosts"].split(","))):
        raise InvalidValue(
            f"The study's URL cannot be read. Give it as text, in the form {EXAMPLE}. "
            "In a password, write / as %2F and % as %25."
        )
    return match.groupdict("")


def _read_name(text: str) -> str:
    name = unquote(text)
    if not name:
        raise InvalidValue(f"The URL names no study. End it with the study's name, as in {EXAMPLE}.")
    if len(name) > LONGEST_NAME or not name.isprintable():
        raise InvalidValue(f"A study's name takes up to {LONGEST_NAME} printable characters. Choose another.")
    return name
