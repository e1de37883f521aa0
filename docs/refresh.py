"""Runs the walk-throughs, and puts what they print and draw into the manual: `python docs/refresh.py [PAGE ...]`.

A page runs in a copy of examples/walkthroughs/. What a `python` block prints replaces the `text` block after it. In a
`console` block, what a command prints replaces the lines under it. The pictures of reports need Chromium.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
WALKTHROUGHS = sorted(DOCS.glob("walkthrough-*.md"))
PYTHON = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE)
CONSOLE = re.compile(r"^```console\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.MULTILINE)
PROGRESS = re.compile(r"((?:^\[\d+[/,].*\n){3})(?:^\[\d+[/,].*\n)+(^\[\d+[/,].*\n)", re.MULTILINE)
ENVIRONMENT = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]), "PYTHONUNBUFFERED": "1"}

# For each report, its picture and the sections that stand side by side in it. The opening has no heading.
PICTURES = {
    "coupling.html": ("report.png", ["", "Which variables matter"]),
    "sat.html": ("sat.png", ["Validation", "Which variables matter"]),
}
SIDE_BY_SIDE = """headings => {
    const columns = headings.map(() => document.createElement("div"));
    let heading = "";
    for (const part of [...document.body.children]) {
        if (part.tagName == "H2") heading = part.textContent;
        columns[headings.indexOf(heading)]?.append(part);
    }
    document.body.replaceChildren(...columns);
    document.body.style.cssText = "display: flex; gap: 2.5rem; max-width: none; margin: 0; padding: 0 1rem 1rem";
    for (const column of columns) {
        column.style.cssText = "flex: 1; min-width: 0";
        column.firstChild.style.cssText = "margin-top: 1rem; padding: 0; border: 0";
        column.querySelector("h3 + figure")?.remove();
        column.querySelector("h3")?.remove();
    }
}"""


def replay(page, folder):
    """Run a page in a folder, and return its text with today's output."""
    shutil.copytree(DOCS.parent / "examples" / "walkthroughs", folder, dirs_exist_ok=True)
    text = page.read_text(encoding="utf-8")
    if blocks := PYTHON.findall(text):
        outputs = iter(output_of([sys.executable, "-c", "print(end='\\0')\n".join(blocks)], folder).split("\0"))
        text = PYTHON.sub(lambda block: with_output(block[1], next(outputs)), text)
    return CONSOLE.sub(lambda block: transcript(COMMAND.findall(block[1]), folder), text)


def with_output(code, output):
    return f"```python\n{code}```\n" + (f"\n```text\n{output}```\n" if output else "")


def transcript(commands, folder):
    lines = "".join(f"$ {command}\n{output_of(['bash', '-ec', command], folder)}" for command in commands)
    return "```console\n" + PROGRESS.sub(r"\1...\n\2", lines) + "```\n"


def output_of(command, folder):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
    done = subprocess.run(command, cwd=folder, env=os.environ | ENVIRONMENT, timeout=300, **streams)
    if done.returncode:
        raise RuntimeError(f"{command[-1][:200]} ended with {done.returncode}:\n{done.stdout[-3000:]}")
    return done.stdout


def photograph(report):
    from playwright.sync_api import sync_playwright

    name, headings = PICTURES[report.name]
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=program).new_page(viewport={"width": 1240, "height": 600})
        tab.goto(report.as_uri())
        tab.evaluate(SIDE_BY_SIDE, headings)
        tab.locator("body").screenshot(path=DOCS / "figures" / name)


if __name__ == "__main__":
    for page in list(map(Path, sys.argv[1:])) or WALKTHROUGHS:
        with tempfile.TemporaryDirectory() as folder:
            page.write_text(replay(page, folder), encoding="utf-8")
            for picture in Path(folder).glob("*.png"):
                shutil.copy(picture, DOCS / "figures")
            for report in Path(folder).glob("*.html"):
                photograph(report)
        print(f"Refreshed {page.name}")
