"""Tune an external program from the command line: which deflate settings pack a file smallest?

The program here is a line of Python, but bboa sees only its arguments and the last line that it prints.
"""

import argparse
import shlex
import subprocess
import sys
import tempfile

PACK = (
    "import sys, zlib; level, memory, window = map(int, sys.argv[2:]); "
    "z = zlib.compressobj(level, zlib.DEFLATED, window, memory); "
    "print(len(z.compress(open(sys.argv[1], 'rb').read()) + z.flush()))"
)
PROGRAM = [sys.executable, "-S", "-c", PACK, argparse.__file__]  # any text file will do

with tempfile.TemporaryDirectory() as folder:

    def bboa(line, *program):
        print(f"$ bboa {line}", *["PROGRAM", *program[len(PROGRAM) :]] if program else [], flush=True)
        subprocess.run(
            [sys.executable, "-m", "bboa_adapters.cli", *shlex.split(line), *program], cwd=folder, check=True
        )

    bboa("init pack.db --var level=1..9 --var memory=1..9 --var window=9..15 --seed 0")
    bboa("run pack.db --budget 30 --workers 2 --timeout 60 --", *PROGRAM, "{level}", "{memory}", "{window}")

print("zlib's defaults give", subprocess.check_output([*PROGRAM, "6", "8", "15"], text=True).strip(), "bytes.")
