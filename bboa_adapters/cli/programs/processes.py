"""Ends programs with all of their children.

Run as a script, this is a watchdog. It reads "+PID" as a program starts and "-PID" as it ends, and ends those that
are left when its input closes. So not even a killed run leaves a program behind to compete with the next one.
"""

from __future__ import annotations

import contextlib
import os
import sys
import time

GRACE = 2.0  # seconds between the request to end and the kill; clients such as srun and docker use them to pass it on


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


def _groups(sessions: set[int], groups: set[int]) -> set[int]:
    """The live process groups among these, in these sessions, or below either. Only Linux shows the last two."""
    if not os.path.exists("/proc/self/stat"):
        return {group for group in groups if _exists(group)}
    table = {}
    for process in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError, ValueError), open(f"/proc/{process}/stat", "rb") as stat:
            state, *ids = stat.read().rpartition(b")")[2].split()[:4]
            if state != b"Z":
                table[int(process)] = tuple(map(int, ids))
    family = {pid for pid, (_, group, session) in table.items() if group in groups or session in sessions}
    while children := {pid for pid, (parent, _, _) in table.items() if parent in family} - family:
        family |= children
    return {table[pid][1] for pid in family}


def _exists(group: int) -> bool:
    try:
        os.killpg(group, 0)
    except OSError:
        return False
    return True


if __name__ == "__main__":
    running: set[int] = set()
    for pid in map(int, sys.stdin):
        (running.add if pid > 0 else running.discard)(abs(pid))
    if running:
        end(running)
