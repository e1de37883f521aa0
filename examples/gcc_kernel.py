"""Tune a matrix product in C: its tile sizes, the order of its loops, and how gcc unrolls them.

Each evaluation compiles the kernel, checks its result and times it. Give another budget as the first argument.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import bboa

SOURCE = """
#include <stdio.h>
#include <time.h>
#define N 256
#define TILES(x) for (int x##0 = 0; x##0 < N; x##0 += TILE_##x)
#define LOOP(x) for (int x = x##0; x < x##0 + TILE_##x; x++)
static float a[N][N], b[N][N], c[N][N];

__attribute__((noinline)) static void multiply(void) {
    TILES(i) TILES(j) TILES(k) LOOPS c[i][j] += a[i][k] * b[k][j];
}

int main(void) {
    double least = 1e9, total = 0;
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) a[i][j] = (i + j) % 4, b[i][j] = (i + 3 * j) % 2;
    for (int repeat = 0; repeat < 3; repeat++) {
        clock_t start = clock();
        multiply();
        double ms = 1e3 * (clock() - start) / CLOCKS_PER_SEC;
        least = ms < least ? ms : least;
    }
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++) total += c[i][j];
    printf("%f\\n", least);
    return total != 3 * 0.75 * N * N * N;
}
"""
SPACE = {
    "ti": (4, 256),
    "tj": (4, 256),
    "tk": (4, 256),
    "loops": bboa.Permutation(["i", "j", "k"]),
    "unroll": bboa.Categorical([False, True]),
    "times": bboa.Ordinal([2, 4, 8], when="unroll"),
}
RULES = [
    "256 % ti == 0 and 256 % tj == 0 and 256 % tk == 0",
    "4 * (ti * tk + tk * tj + ti * tj) <= 64 * 1024",  # a tile of each matrix fits into 64 KiB of cache
]
PLAIN = {"ti": 256, "tj": 256, "tk": 256, "loops": ["i", "j", "k"], "unroll": False}


def milliseconds(x):
    flags = [f"-DTILE_{axis}={x['t' + axis]}" for axis in "ijk"]
    flags.append("-DLOOPS=" + " ".join(f"LOOP({axis})" for axis in x["loops"]))
    if x["unroll"]:
        flags += ["-funroll-loops", f"--param=max-unroll-times={x['times']}"]
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "kernel")
        subprocess.run(["gcc", "-O2", *flags, "-x", "c", "-", "-o", program], input=SOURCE, text=True, check=True)
        return float(subprocess.check_output([program]))


if shutil.which("gcc") is None:
    print("This example needs the C compiler gcc, which was not found. Install it, then run this again.")
    sys.exit()

budget = int(sys.argv[1]) if len(sys.argv) > 1 else 25
print(f"Without tiles: {milliseconds(PLAIN):.2f} ms")
result = bboa.minimize(
    milliseconds, SPACE, maxfev=budget, constraints=RULES, catch=subprocess.CalledProcessError, seed=0
)
print(f"The best of {result.nfev} builds: {result.fun:.2f} ms, with {result.x}")
