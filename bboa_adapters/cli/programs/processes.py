"""Finds the children of programs, to end them or to add up their time.

Run as a script, this is a watchdog. It reads "?MARK" before a program starts, "+PID" once it has, and "-PID" as it
ends, and it ends those that are left when its input closes. So not even a killed run leaves a program behind to compete
with the next one. A program whose id the run did not live to tell is found by its mark.
"""

from __future__ import annotations

import contextlib
import os
import sys
import time

GRACE = 2.0  # seconds between the request to end and the kill; clients such as srun and docker use them to pass it on
MARK = "BBOA_RUN"  # the environment variable that holds a program's mark


class Process:
    """A line of /proc/PID/stat. `ticks` is its CPU time, with that of the children that it has waited for."""

    def __init__(self, stat: bytes) -> None:
        fields = stat.rpartition(b")")[2].split()
        self.is_alive, self.ticks = fields[0] != b"Z", sum(map(int, fields[11:15]))
        self.parent, self.group, self.session = map(int, fields[1:4])


def end(leaders: set[int]) -> None:
    """End processes that each lead a session, and whatever they started."""
    import signal  # the watchdog seldom gets here, and starts several times faster without these
    import subprocess

    if sys.platform == "win32":
        for leader in leaders:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
        return
    groups = _groups(leaders, leaders)
    for number in (signal.SIGTERM, signal.SIGKILL):
        for group in groups:
            with contextlib.suppress(OSError):
                os.killpg(group, number)
        deadline = time.monotonic() + GRACE
        while (groups := _groups(leaders, groups)) and time.monotonic() < deadline:
            time.sleep(0.02)


def cpu_seconds(leader: int) -> float:
    """Of a running program and its children. Only Linux shows it."""
    family = _family({leader}, {leader})
    return sum(process.ticks for process in family) / os.sysconf("SC_CLK_TCK") if family else 0.0


def _groups(sessions: set[int], groups: set[int]) -> set[int]:
    """The live process groups among these, in these sessions, or below either. Only Linux shows the last two."""
    if not os.path.exists("/proc/self/stat"):
        return {group for group in groups if _exists(group)}
    return {process.group for process in _family(sessions, groups) if process.is_alive}


def _family(sessions: set[int], groups: set[int]) -> list[Process]:
    table = _table()
    family = {pid for pid, process in table.items() if process.group in groups or process.session in sessions}
    while children := {pid for pid, process in table.items() if process.parent in family} - family:
        family |= children
    return [table[pid] for pid in family]


def _table() -> dict[int, Process]:
    table = {}
    for pid in filter(str.isdigit, os.listdir("/proc") if os.path.exists("/proc/self/stat") else ()):
        with contextlib.suppress(OSError, ValueError, IndexError), open(f"/proc/{pid}/stat", "rb") as stat:
            table[int(pid)] = Process(stat.read())
    return table


def _is_marked(pid: int, mark: str) -> bool:
    """The mark names an open pipe, which a program has even before its exec. Its environment outlasts a closefrom."""
    descriptor, inode, _ = mark.split(":")
    with contextlib.suppress(OSError):
        if os.readlink(f"/proc/{pid}/fd/{descriptor}") == f"pipe:[{inode}]":
            return True
    with contextlib.suppress(OSError), open(f"/proc/{pid}/environ", "rb") as environment:
        return f"{MARK}={mark}".encode() in environment.read().split(b"\0")
    return False


def _exists(group: int) -> bool:
    try:
        os.killpg(group, 0)
    except OSError:
        return False
    return True


def _watch(spared: int) -> None:
    """`spared` is the run's own session. The dying run may still hold the marked pipe."""
    running, mark = set(), ""
    for line in sys.stdin:
        if line[0] == "?":
            mark = line[1:].strip()
        elif line[0] == "+":
            running.add(int(line))
            mark = ""
        else:
            running.discard(-int(line))
    if mark:
        running |= {process.session for pid, process in _table().items() if _is_marked(pid, mark)} - {spared}
    if running:
        end(running)


if __name__ == "__main__":
    _watch(int(sys.argv[1]))
