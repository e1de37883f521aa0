import os
import signal

# Test processes run side by side, and some draw figures where there is no screen.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("MPLBACKEND", "agg")

# A shell starts background jobs with Ctrl-C ignored, and child processes would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", ())
    reasons = [report.longrepr[2].partition("no PostgreSQL server: ")[2] for report in skipped]
    if reasons := list(filter(None, reasons)):
        terminalreporter.write_line(f"Skipped {len(reasons)} tests on a PostgreSQL server, since {reasons[0]}")
