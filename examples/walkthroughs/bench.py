"""Stands in for a week at the bench: `python3 bench.py SHEET.csv` fills in the yields of a made-up reaction."""

import csv
import math
import random
import sys

SOLVENTS = {"water": 0.5, "ethanol": 0.75, "toluene": 0.65, "DMF": 1.0}  # the share of the product that each lets form
SCATTER = 1.0  # the standard deviation of a measurement, in percentage points


def true_yield(celsius, minutes, catalyst, solvent):
    """The product forms faster with heat and catalyst, and decays with heat. None if the mixture turns to tar."""
    if celsius >= 100 and catalyst >= 4:
        return None
    forming = 0.004 * 1.035 ** (celsius - 40) * catalyst
    decaying = 0.00002 * 1.11 ** (celsius - 40)
    return 96 * SOLVENTS[solvent] * (1 - math.exp(-forming * minutes)) * math.exp(-decaying * minutes)


def fill_in(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    for row in rows:
        number, celsius, minutes, catalyst, solvent, _ = row
        value = true_yield(float(celsius), float(minutes), float(catalyst), solvent)
        if value is None:
            row[-1:] = "failed", "turned to tar"
        else:
            row[-1:] = f"{max(0, random.Random(number).gauss(value, SCATTER)):.1f}", ""
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([[*header, "reason"], *rows])


if __name__ == "__main__":
    fill_in(sys.argv[1])
