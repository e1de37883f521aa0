"""Set up a virtual environment in a fresh clone, and run the main example, the page or the tests in it.

python3 run.py example
python3 run.py app [options of bboa app]     the page in your browser, with its studies in the folder studies/
python3 run.py test [pytest's arguments]     all tests
python3 run.py quick [pytest's arguments]    those that are not marked as slow

The environment is .venv, or the folder that BBOA_VENV names.
"""

import contextlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTEST = ["-m", "pytest", "-q", "-n", "2"]
TASKS = {
    "example": ("examples", ["examples/ward.py"]),
    "app": ("app", ["-m", "bboa_adapters.cli", "app"]),
    "test": ("test", PYTEST),
    "quick": ("test", [*PYTEST, "-m", "not slow"]),
}


def main():
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    extra, command = TASKS[sys.argv[1]]
    folder = Path(os.environ.get("BBOA_VENV", ROOT / ".venv")).resolve()
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True)
    print(f"Installing bboa[{extra}] into {folder}", file=sys.stderr)
    install = subprocess.call([python, "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]"], cwd=ROOT)
    # Where Python is told to write no bytecode, each of the tests' many processes would compile the packages again.
    subprocess.call([python, "-m", "compileall", "-q", "bboa", "bboa_adapters"], cwd=ROOT)
    place = ROOT / "studies" if extra == "app" else ROOT
    place.mkdir(exist_ok=True)
    with contextlib.suppress(KeyboardInterrupt):  # which is how the page is stopped
        sys.exit(install or subprocess.call([python, *command, *sys.argv[2:]], cwd=place))
    sys.exit(130)


if __name__ == "__main__":
    main()
