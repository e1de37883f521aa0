"""`bboa app` as its users meet it: a real server, and Chromium."""

import io
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import openpyxl
import pytest

import bboa
from bboa.actions import create
from bboa.sheets.reading import Source
from bboa_adapters.cli import main

api = pytest.importorskip("playwright.sync_api")
axe = pytest.importorskip("axe_playwright_python.sync_playwright")
expect = api.expect
expect.set_options(timeout=30_000)
pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
TABS = ["Overview", "Experiments", "Results", "What if?", "Settings"]
JARGON = (
    r"(?i)\b(evaluat\w+|(?<!percentage )points?|(in)?feasible|objectives?|constraints?|front|pending|noisy|solver)\b"
)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("needs Chromium")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture
def tab(browser):
    """No test may see an error in a script, a dialog, or a request that leaves this machine."""
    context = browser.new_context(permissions=["clipboard-read", "clipboard-write"], reduced_motion="reduce")
    mishaps = []
    context.on("weberror", lambda error: mishaps.append(error.error))
    context.on("dialog", mishaps.append)
    context.on("console", lambda message: "Content Security" in message.text and mishaps.append(message.text))
    context.on("request", lambda sent: "//127.0.0.1:" in sent.url or mishaps.append(sent.url))
    yield context.new_page()
    context.close()
    assert not mishaps


@pytest.fixture
def serve(tmp_path):
    """Starts the command, and returns the address that it prints."""

    def start(*arguments, port=0):
        command = [sys.executable, "-m", "bboa_adapters.cli", "app", *arguments, "--port", str(port), "--no-browser"]
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        start.process = subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True)
        started.append(start.process)
        return start.process.stdout.readline().strip()

    started = []
    yield start
    for process in started:
        process.kill()
        process.communicate()


def press(tab, name, **how):
    tab.get_by_role("button", name=name).click(**how)


def go(tab, name):
    tab.get_by_role("navigation", name="Study").get_by_role("link", name=name).click()
    settle(tab)


def settle(tab):
    tab.wait_for_load_state()
    expect(tab.locator(".busy, [aria-busy=true]")).to_have_count(0)


def fill(row, **fields):
    for label, text in fields.items():
        field = row.get_by_label(re.compile(rf"^{label}\b"))
        field.select_option(label=text) if field.evaluate("field => field.tagName") == "SELECT" else field.fill(text)


def download(tab, name):
    with tab.expect_download() as started:
        tab.get_by_role("link", name=name).click()
    return started.value.path().read_bytes()


def record(tab, count):
    press(tab, f"Record {count} result")
    expect(tab.get_by_text(f"Recorded {count} result")).to_be_visible()


def measured(x):
    """The yield and the purity of a made-up reaction."""
    return round(90 - (x["heat"] - 90) ** 2 / 50 - 20 * (x["solvent"] == "water"), 1), round(103 - x["heat"] / 12, 1)


def test_a_whole_campaign_needs_no_command(tab, serve, tmp_path):
    tab.goto(serve())
    tab.get_by_role("link", name="New study").click()
    tab.get_by_label("Name of the study").fill("Coupling")
    fill(tab.get_by_role("group", name="Goal"), Goal="yield", Unit="%")
    heat, solvent = tab.get_by_role("group", name="Variable").all()
    fill(heat, Variable="heat", From="40", To="20", Step="5", Unit="°C", Today="50")
    fill(solvent, Variable="solvent", Kind="Choices", Choices="water\n1,4-dioxane\nDMF", Today="water")
    press(tab, "Add a limit")
    fill(tab.get_by_role("group", name="Limit"), Measurement="purity", Limit="96", Unit="%")
    tab.get_by_text("Put an if").press("Enter")
    given, then = tab.locator("[data-clause]").all()
    fill(given, If="solvent", Value="water")
    fill(then, Then="heat", Must="at least", Value="45")
    press(tab, "Write this rule")
    tab.reload()
    press(tab, "Create the study")
    expect(heat.get_by_label("To", exact=True)).to_be_focused()
    tab.keyboard.press("ControlOrMeta+A")
    tab.keyboard.type("100\n")
    expect(tab.get_by_text("The study is ready")).to_be_visible()
    study = bboa.Study(tmp_path / "coupling.db")
    assert [study.allows({"heat": 40, "solvent": name}) for name in ("water", "DMF")] == [False, True]

    def next_round():
        go(tab, "Experiments")
        tab.get_by_role("button", name="Get experiments").dblclick()
        expect(tab.get_by_role("heading", name="6 experiments to run")).to_be_visible()
        return study.actions.pending()

    # Typed, by keyboard alone.
    tickets = next_round()
    assert tickets[0].x == {"heat": 50, "solvent": "water"}
    for column, name in enumerate(["yield", "purity"]):
        tab.get_by_label(f"{name} of experiment 1").focus()
        tab.keyboard.type("\n".join(str(measured(ticket.x)[column]) for ticket in tickets))
    tab.keyboard.press("Enter")
    expect(tab.get_by_text("6 results, all new")).to_be_visible()
    assert not study.nfev
    record(tab, 6)

    # Pasted.
    block = "".join("\t".join(map(str, measured(ticket.x))) + "\r\n" for ticket in next_round())
    tab.evaluate("text => navigator.clipboard.writeText(text)", block)
    tab.get_by_label("yield of experiment 8").press("ControlOrMeta+V")
    expect(tab.get_by_text("Those cells do not fit")).to_be_visible()
    tab.get_by_label("yield of experiment 7").press("ControlOrMeta+V")
    press(tab, "Check the results")
    record(tab, 6)

    # In a workbook, which is dropped on the page.
    next_round()
    book = openpyxl.load_workbook(io.BytesIO(download(tab, "Download a workbook")))
    for _, heat, solvent, found, purity in book.active.iter_rows(min_row=2):
        found.value, purity.value = measured({"heat": heat.value, "solvent": solvent.value})
    book.save(content := io.BytesIO())
    tab.evaluate(
        """bytes => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([new Uint8Array(bytes)], "day 3.xlsx"));
            document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}));
        }""",
        list(content.getvalue()),
    )
    record(tab, 6)
    result = study.result()
    assert [(e.value, e.outputs["purity"]) for e in result.history] == [measured(e.x) for e in result.history]
    assert result.nfev == 18 and result.x["heat"] <= 80
    expect(tab.locator(".figure").first).to_have_text(f"{result.fun:g}%")
    settle(tab)
    assert tab.evaluate("[...document.querySelectorAll('main img')].filter(image => image.naturalWidth).length") == 3

    go(tab, "What if?")
    tab.get_by_label("solvent").select_option("water")
    tab.get_by_label("Slider for heat").press("End")
    expect(tab.get_by_label("heat (°C)")).to_have_value("100")
    settle(tab)
    expected = result.predict([{"heat": 100, "solvent": "water"}])
    assert float(tab.locator(".figure").first.inner_text().strip("%")) == pytest.approx(expected.value[0], abs=0.5)
    assert float(tab.get_by_label("Chance of keeping").get_attribute("value")) == pytest.approx(expected.chance[0])

    go(tab, "Settings")
    tab.get_by_role("group", name="Variable").first.get_by_label("To", exact=True).fill("120")
    fill(tab.get_by_role("group", name="Limit"), Limit="90")
    press(tab, "Add a variable")
    fill(tab.get_by_role("group", name="Variable").last, Variable="hours", From="1", To="8", Step="1", So="2")
    press(tab, "Save the changes")
    expect(tab.get_by_text("Saved.")).to_be_visible()
    assert study.result().fun >= result.fun and {e.x["hours"] for e in study.result().history} == {2}

    go(tab, "What if?")
    tab.get_by_label("heat (°C)").fill("115")
    press(tab, "Queue this recipe")
    expect(tab.get_by_text("The recipe is in the queue")).to_be_visible()
    assert next_round()[0].x["heat"] == 115

    go(tab, "Results")
    tab.get_by_role("link", name="Correct experiment 1", exact=True).click()
    tab.get_by_label("yield (%)").fill("12,5")
    press(tab, "Check the result")
    expect(tab.get_by_role("cell", name="12.5 was 38")).to_be_visible()
    record(tab, 1)
    tab.get_by_role("link", name="Correct experiment 2", exact=True).click()
    press(tab, "Withdraw this result")
    expect(tab.get_by_role("heading", name="17 results")).to_be_visible()
    assert "\n1,50,water,2,12.5," in download(tab, "Download as CSV").decode("utf-8-sig")
    go(tab, "Overview")
    assert "<h1>Coupling</h1>" in download(tab, "Download the report").decode()


def test_nothing_is_lost_or_doubled_by_a_reload_the_back_button_or_a_killed_server(tab, serve, oven):
    study = oven(waiting=3, noisy=True)
    tab.goto(address := serve("oven.db"))
    go(tab, "Experiments")
    tab.get_by_label("taste of experiment 1").fill("7")
    tab.get_by_label("Experiment 2 failed").check()
    tab.reload()
    expect(tab.get_by_label("taste of experiment 1")).to_have_value("7")

    serve.process.kill()
    expect(tab.get_by_text("bboa has stopped")).to_be_visible()
    press(tab, "Check the results")
    expect(tab.get_by_label("taste of experiment 1")).to_have_value("7")
    again = serve("oven.db", port=urlsplit(address).port)
    assert tab.goto(address).status == 403
    tab.goto(again)
    go(tab, "Experiments")
    press(tab, "Check the results")
    tab.get_by_role("button", name="Record 2 results").dblclick()
    expect(tab.get_by_text("Recorded 2 results")).to_be_visible()
    tab.reload()
    tab.go_back()
    expect(tab.get_by_text("recorded already, and counts once")).to_be_visible()

    go(tab, "Experiments")
    tab.get_by_role("link", name="Add an experiment of your own").click()
    fill(tab, celsius="200", minutes="30", rack="low", taste="9")
    press(tab, "Check the result")
    tab.get_by_role("link", name="Go back").click()
    expect(tab.get_by_label("taste")).to_have_value("9")
    press(tab, "Check the result")
    record(tab, 1)
    tab.go_back()
    tab.go_back()
    expect(tab.get_by_label("taste")).to_have_value("")
    assert [e.status == "ok" and e.value for e in study.result().history] == [7, False, 9]


def test_it_follows_other_processes_and_listens_on_loopback_alone(tab, serve, oven):
    study = oven(waiting=3)
    tab.goto(address := serve("oven.db"))
    expect(tab.get_by_text("No results yet")).to_be_visible()
    assert (
        main(
            [
                "run",
                str(study.path),
                "--count",
                "1",
                "--",
                sys.executable,
                "-Sc",
                "print(41.5)",
                "{celsius}",
                "{minutes}",
                "{rack}",
            ]
        )
        == 0
    )
    expect(tab.locator(".figure")).to_have_text("41.5")
    study.actions.cancel([1])
    go(tab, "Experiments")
    tab.get_by_label("taste of experiment 3").fill("8")
    tab.get_by_role("heading", name="to run").click()
    study.actions.tell_one(2, [42])
    expect(tab.get_by_role("heading", name="1 experiment to run")).to_be_visible()
    expect(tab.get_by_label("taste of experiment 3")).to_have_value("8")
    sockets = pytest.importorskip("psutil").Process(serve.process.pid).net_connections()
    listening = [tuple(own.laddr) for own in sockets if own.status == "LISTEN" or own.type == socket.SOCK_DGRAM]
    assert listening == [("127.0.0.1", urlsplit(address).port)]


def test_every_screen_is_accessible_free_of_jargon_and_fits_a_tablet(tab, serve):
    def check():
        settle(tab)
        found = axe.Axe().run(tab)
        assert not found.violations_count, found.generate_report()
        assert not re.search(JARGON, tab.locator("body").inner_text())
        assert tab.locator("html, .scroll").evaluate_all("all => all.every(own => own.scrollWidth <= own.clientWidth)")

    tab.set_viewport_size({"width": 768, "height": 1024})
    tab.goto(home := serve())
    check()
    tab.get_by_role("link", name="New study").click()
    press(tab, "Create the study")
    check()
    tab.goto(home)
    press(tab, "Try a demonstration")
    for name in TABS:
        go(tab, name)
        check()
    go(tab, "Experiments")
    press(tab, "Fill in made-up results")
    press(tab, "Check the results")
    check()
    record(tab, 6)


def test_a_rounds_conditions_stay_and_candidates_move_together(tab, serve, tmp_path):
    shelf = Source(b"ligand,price\nXPhos,40\nSPhos,25\ndppf,12\n", None, None)
    study = create(tmp_path / "s.db", {"heat": bboa.Integer(40, 120)}, candidates=shelf, noisy=True).study
    tab.goto(serve("s.db"))
    go(tab, "Experiments")
    tab.get_by_text("Shared or given").click()
    fill(tab, How="2", Runs="2", heat="The same for all")
    for count in (4, 8):
        press(tab, "Get experiments")
        expect(tab.get_by_role("heading", name=f"{count} experiments to run")).to_be_visible()
    assert len({ticket.x["heat"] for ticket in study.actions.pending()[4:]}) == 1
    go(tab, "What if?")
    tab.get_by_label("ligand").select_option("SPhos")
    expect(tab.get_by_label("price")).to_have_value("25")
    go(tab, "Settings")
    tab.get_by_label("A new list").set_input_files(
        {"name": "a.csv", "mimeType": "", "buffer": shelf.content + b"L,1\n"}
    )
    press(tab, "Save the changes")
    expect(tab.get_by_text("Saved.")).to_be_visible()
    assert study.allows({"ligand": "L", "price": 1, "heat": 40})


def test_users_text_stays_text(tab, serve, tmp_path):
    title, name, choice, unit, note = (f"""<b id=x>'"&amp;{{{k}}}$</b>""".replace("{", "%") for k in range(5))
    name = name.replace("}", "")
    variables = {name: bboa.Categorical([choice, "=1+1"]), "a": bboa.Integer(0, 30)}
    study = create(tmp_path / "<i>.db", variables, title=title, units={"value": unit}, seed=0).study
    for x in study.ask(12):
        study.tell(x, x["a"] + 9 * (x[name] != choice), reason=note)
    study.enqueue({name: choice})
    study.ask()
    tab.goto(serve())
    tab.get_by_role("link", name=title).click()
    for page, texts in zip(TABS, [[choice, unit], [choice], [choice, note], [choice], []], strict=True):
        go(tab, page)
        assert all(text in tab.locator("body").inner_text() for text in [title, *texts]), page
        assert not tab.locator("#x").count()
