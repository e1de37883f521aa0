"""Writes random 3-SAT formulas near the hardest ratio of clauses to variables, to train/ and test/."""

import random
from pathlib import Path

VARIABLES, CLAUSES, FILES = 190, 830, 30

for folder in ("train", "test"):
    Path(folder).mkdir(exist_ok=True)
    for number in range(1, FILES + 1):
        rng = random.Random(f"{folder} {number}")
        lines = [f"p cnf {VARIABLES} {CLAUSES}"]
        for _ in range(CLAUSES):
            literals = [rng.choice((-1, 1)) * variable for variable in rng.sample(range(1, VARIABLES + 1), 3)]
            lines.append(" ".join(map(str, [*literals, 0])))
        Path(folder, f"{number:02d}.cnf").write_text("\n".join(lines) + "\n")
print(f"Wrote {FILES} formulas to train/, and {FILES} to test/.")
