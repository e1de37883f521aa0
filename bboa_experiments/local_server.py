"""A PostgreSQL server in a temporary folder, for the tests and the benchmark. It listens only on a socket there."""

from __future__ import annotations

import contextlib
import glob
import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bboa.errors import BBOAError, MissingExtra, require

OWNER = "owner"  # the superuser, who needs no password. Everyone else does
PORT = 5432  # only a part of the socket's name
ACCESS = f"local all {OWNER} trust\nlocal all all scram-sha-256\n"
INSTALLED = ("/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin", "/opt/homebrew/opt/postgresql*/bin")


def programs() -> Path | None:
    """The folder of the server's programs, which most systems leave off the PATH."""
    folders = [folder for pattern in INSTALLED for folder in sorted(glob.glob(pattern), reverse=True)]
    found = shutil.which("initdb", path=os.pathsep.join([os.environ.get("PATH", ""), *folders]))
    return Path(found).resolve().parent if found else None


def why_not() -> str | None:
    """What keeps a server from being started here."""
    try:
        require("psycopg", "postgres")
    except MissingExtra:
        return "psycopg is not installed: pip install '.[postgres]'"
    if os.name != "posix":
        return "the temporary PostgreSQL server needs Unix sockets"
    return None if programs() else "PostgreSQL's initdb was not found: apt-get install postgresql"


class LocalServer:
    def __init__(self, folder: Path) -> None:
        self.folder, self._data, self._programs = folder, folder / "data", programs() or Path()
        self._process: subprocess.Popen[Any] | None = None
        self._as_user: dict[str, Any] = {"cwd": folder}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            shutil.chown(folder, "nobody")
            self._as_user |= {"user": "nobody", "extra_groups": []}
        command: list[Any] = [
            self._programs / "initdb",
            "--no-sync",
            "--no-locale",
            "--encoding=UTF8",
            "-U",
            OWNER,
            self._data,
        ]
        subprocess.run(command, check=True, capture_output=True, **self._as_user)
        (self._data / "pg_hba.conf").write_text(ACCESS)
        (self._data / "postgresql.auto.conf").write_text("password_encryption = scram-sha-256\n")  # before version 14

    def url(self, database: str = "postgres", user: str = OWNER, folder: Path | None = None) -> str:
        return f"postgresql://{user}@/{database}?host={folder or self.folder}&port={PORT}"

    def sql(self, statement: str, database: str = "postgres") -> list[tuple[Any, ...]]:
        with require("psycopg", "postgres").connect(self.url(database), autocommit=True) as db:
            cursor = db.execute(statement)
            return cursor.fetchall() if cursor.description else []

    def start(self) -> None:
        """Return once it answers. It does nothing if the server runs."""
        psycopg, log, deadline = require("psycopg", "postgres"), self.folder / "log", time.monotonic() + 60
        command: list[Any] = [
            self._programs / "postgres",
            "-D",
            self._data,
            "-k",
            self.folder,
            "-h",
            "",
            "-p",
            str(PORT),
        ]
        while time.monotonic() < deadline:
            # After a kill, a new server gives up for as long as processes of the old one are left.
            if self._process is None or self._process.poll() is not None:
                with log.open("a") as file:
                    self._process = subprocess.Popen(command, stdout=file, stderr=file, **self._as_user)
            with contextlib.suppress(psycopg.OperationalError):
                self.sql("SELECT 1")
                return
            time.sleep(0.05)
        raise BBOAError(f"The temporary PostgreSQL server did not start: {log.read_text()[-2000:]}")

    def stop(self, *, crash: bool = False) -> None:
        """In a crash every process ends at once, and the next start recovers from the log."""
        if self._process is not None:
            self._process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
            self._process.wait()
            self._process = None


@contextlib.contextmanager
def local_server() -> Iterator[LocalServer]:
    if reason := why_not():
        raise BBOAError(f"There is no server to start, since {reason}")
    with tempfile.TemporaryDirectory(prefix="bboa-", dir="/tmp") as folder:  # a socket's path must be short
        server = LocalServer(Path(folder))
        try:
            server.start()
            yield server
        finally:
            server.stop(crash=True)
