"""A week at the bench: ask in the evening, tell the next morning, with a new process each day.

All that lasts from one day to the next is the study's file.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from bboa import Categorical, Integer, Study

SPACE = {
    "celsius": Integer(20, 90, step=5),
    "minutes": Integer(10, 120, step=10),
    "solvent": Categorical(["water", "ethanol"]),
}
FLASKS = 6


def measure(celsius, minutes, solvent):
    """Stands in for the bench: the product forms faster when hot, and then decays."""
    rate = 0.01 * 1.05 ** (celsius - 20) * (1.0 if solvent == "ethanol" else 0.6)
    decay = 0.0002 * 1.09 ** (celsius - 20)
    return round(100 * (1 - 2 ** (-rate * minutes)) * 2 ** (-decay * minutes), 1)


def one_day(path):
    study = Study(path, SPACE, maximize=True, seed=0)  # creates the file on the first day, and opens it after that
    for x in study.pending:  # the flasks that ran overnight
        study.tell(x, measure(**x))
    study.ask(FLASKS)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        one_day(sys.argv[1])
    else:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "reaction.db")
            for day in ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday"):
                subprocess.run([sys.executable, __file__, path], check=True)
                result = Study(path).result()
                print(
                    f"{day}: {result.nfev} results" + (f", best yield {result.fun}% at {result.x}" if result.x else "")
                )
