"""The experiments that wait: getting them, and bringing their results back."""

from __future__ import annotations

from typing import Any

from flask import render_template, url_for
from flask.typing import ResponseReturnValue

from bboa.errors import BBOAError, Exhausted
from bboa.views.words import counted
from bboa_adapters.app import demonstration, rows
from bboa_adapters.app.context import Upload, current, done, study_pages, writing
from bboa_adapters.app.forms import Form
from bboa_adapters.app.pages import review

pages = study_pages("bench")

MOST_SHOWN = 400  # a plate of 384 wells
USUAL = {"count": "6", "replicates": "1"}
NONE_LEFT = "No recipe is left to try. Under Settings, you can widen a range or allow repeats."


@pages.get("/experiments")
def show(form: Form | None = None) -> ResponseReturnValue:
    study, form = current(), form or Form()
    for name, text in USUAL.items():
        form.values.setdefault(name, text)
    waiting = [ticket for ticket in study.pending if not ticket.run]
    tickets, pretend = waiting[:MOST_SHOWN], demonstration.is_one(study)
    queue = [rows.recipe(study, settings) for settings in study.summary.enqueued] if study.queued else []
    page = render_template(
        "bench.html",
        form=form,
        rows=[rows.row(study, record) for record in study.actions.sheet(tickets).records],
        made_up={ticket.id: demonstration.made_up(ticket.id, ticket.x) for ticket in tickets if pretend},
        total=len(waiting),
        running=len(study.pending) - len(waiting),
        queue=[", ".join(f"{name} {text}" for name, text in recipe.items()) or "any recipe" for recipe in queue],
    )
    return page, form.status


@pages.post("/experiments/ask")
def ask() -> ResponseReturnValue:
    form = Form.sent()
    count = form.whole_number("count")
    replicates = form.whole_number("replicates") if form.count("replicates") else 1
    fixed, same = _conditions(form)
    if form.errors:
        return show(form)
    with writing() as actions:
        # The token is spent first, since a study that is held during a long ask would hold up all others.
        if not actions.once(form.fingerprint):
            return done(url_for("bench.show"), "Here are the experiments.")
        try:
            tickets = actions.ask(count, fixed=fixed, same=same, replicates=replicates)
        except Exhausted as error:
            form.refuse("count", 0, error if fixed or same else NONE_LEFT)
        except BBOAError as error:
            form.refuse({"n": "count", "replicates": "replicates"}.get(error.argument or "", ""), 0, error)
    if form.errors:
        return show(form)
    fewer = ["No more recipes were left to try."] * (len(tickets) < count * replicates)
    return done(url_for("bench.show"), f"Added {counted(len(tickets), 'experiment')} to the list.", fewer)


def _conditions(form: Form) -> tuple[dict[str, Any], list[str]]:
    """The settings that are given, and the names of those that are the same for all."""
    fixed, same = {}, []
    for k, name in enumerate(form.texts("variable")):
        if form.text("condition", k) == "same":
            same.append(name)
        elif form.text("condition", k) == "given" and name in current().searched:
            with form.at("given", k):
                fixed[name] = rows.setting(form.text("given", k), current().searched[name])
    return fixed, same


@pages.post("/experiments/results")
def type_in() -> ResponseReturnValue:
    study, form, typed = current(), Form.sent(), {}
    for number in form.texts("id"):
        readings = {name: form.text(f"{number}:{name}") for name in study.measured}
        failed, note = bool(form.text(f"{number}-failed")), form.text(f"{number}-note")
        if failed or note or any(readings.values()):
            typed[number] = {study.columns.id: number, **readings}, failed, note
    if not typed:
        form.refuse("", 0, "Type a result into the table first, or tick “Failed”.")
        return show(form)
    tried = review.rehearse(rows.as_sheet(study, list(typed.values())), review.TYPED, url_for("bench.show"))
    waiting = {str(ticket.id) for ticket in study.pending}
    if tried.cells and all(list(typed)[cell.row - 2] in waiting for cell in tried.cells):
        for cell in tried.cells:
            name = cell.column if cell.column in study.measured else study.measured[0]
            form.refuse(f"{list(typed)[cell.row - 2]}:{name}", 0, cell.message)
        return show(form)
    return review.go_to(tried)


@pages.post("/experiments/upload")
def upload() -> ResponseReturnValue:
    form = Form.sent()
    if sheet := form.upload("sheet"):
        return review.go_to(review.rehearse(sheet, review.Options(), url_for("bench.show")))
    form.refuse("sheet", 0, "Choose a file first.")
    return show(form)


@pages.post("/experiments/paste")
def paste() -> ResponseReturnValue:
    form = Form.sent()
    if form.text("pasted"):
        sheet = Upload("The pasted table", form.values["pasted"].encode())
        return review.go_to(review.rehearse(sheet, review.Options(), url_for("bench.show")))
    form.refuse("pasted", 0, "Paste the cells here first.")
    return show(form)


@pages.post("/experiments/cancel")
def cancel() -> ResponseReturnValue:
    named = set(Form.sent().texts("id"))
    with writing() as actions, actions.together(write=True):
        actions.cancel([ticket.id for ticket in actions.pending() if str(ticket.id) in named])
    return done(url_for("bench.show"), "Cancelled. If a result turns up after all, its workbook is still taken.")


@pages.post("/experiments/queue/clear")
def clear_queue() -> ResponseReturnValue:
    with writing() as actions:
        actions.clear_queue()
    return done(url_for("bench.show"), "The queue is empty.")
