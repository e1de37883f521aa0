"""Photographs the page of `bboa app` for the manual: `python docs/page_pictures.py`. It needs Chromium."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

FIGURES = Path(__file__).resolve().parent / "figures"
WIDTH = 1160
ROWS = {
    "Goal": [{"Goal": "yield", "Unit": "%"}],
    "Variable": [
        {"Variable": "temperature", "From": "40", "To": "110", "Step": "5", "Unit": "°C", "Today": "60"},
        {"Variable": "time", "From": "10", "To": "120", "Step": "10", "Unit": "min", "Today": "30"},
        {"Variable": "catalyst", "From": "0.5", "To": "5", "Step": "0.5", "Unit": "mol%", "Today": "2"},
        {"Variable": "solvent", "Kind": "Choices", "Choices": "water\nethanol\ntoluene\nDMF", "Today": "ethanol"},
    ],
    "Limit": [{"Measurement": "purity", "Limit": "96", "Unit": "%"}],
    "Rule": [{"Rule": "solvent != 'ethanol' or temperature <= 75"}],
}


def fill_in_a_new_study(tab):
    tab.get_by_label("Name of the study").fill("Coupling reaction")
    for kind, rows in ROWS.items():
        groups = tab.get_by_role("group", name=kind, exact=True)
        while groups.count() < len(rows):
            tab.get_by_role("button", name=f"Add a {kind}").click()
        for group, row in zip(groups.all(), rows, strict=True):
            for label, text in row.items():
                field = group.get_by_label(re.compile(rf"^{label}\b"))
                (field.select_option if label == "Kind" else field.fill)(text)


def photograph(tab, name, last, first="body"):
    """From the top of one element to the bottom of another."""
    expect(tab.locator(".busy")).to_have_count(0, timeout=60_000)
    tab.evaluate("document.activeElement.blur(), scrollTo(0, 0)")
    top, end = max(tab.locator(first).bounding_box()["y"] - 16, 0), tab.locator(last).bounding_box()
    clip = {"x": 0, "y": top, "width": WIDTH, "height": end["y"] + end["height"] + 16 - top}
    tab.screenshot(path=FIGURES / name, clip=clip, full_page=True)


def visit(tab, address):
    tab.goto(address + "new")
    fill_in_a_new_study(tab)
    photograph(tab, "app-new.png", ".card:has(#rule)", ".card:has(#goal)")
    tab.goto(address)
    tab.get_by_role("button", name="Try a demonstration").click(timeout=120_000)
    tab.get_by_role("link", name="Overview").click()
    photograph(tab, "app.png", "#overview")
    tab.get_by_role("link", name="Enter results").click()
    tab.get_by_role("button", name="Fill in made-up results").click()
    photograph(tab, "app-experiments.png", "#waiting")


if __name__ == "__main__":
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        command = [sys.executable, "-m", "bboa_adapters.cli", "app", folder, "--port", "0", "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                browser = playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])
                visit(browser.new_page(viewport={"width": WIDTH, "height": 800}), server.stdout.readline().strip())
            finally:
                server.terminate()
