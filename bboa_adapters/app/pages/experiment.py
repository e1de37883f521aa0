"""One experiment: the user's own, one that was run in another way, or a result to correct or withdraw."""

from __future__ import annotations

import dataclasses

import flask
from flask import render_template, url_for
from flask.typing import ResponseReturnValue

from bboa.sheets.writing import Record
from bboa_adapters.app import rows
from bboa_adapters.app.context import current, done, study_pages, writing
from bboa_adapters.app.forms import Form, digest
from bboa_adapters.app.pages import review

pages = study_pages("experiment")


@pages.get("/experiment")
@pages.get("/experiment/<int:number>")
def show(number: int | None = None, form: Form | None = None) -> ResponseReturnValue:
    study, columns = current(), current().columns
    record = {} if number is None else _record(number)
    fields = {f":{name}": rows.text(record.get(name), 15) for name in [*study.variables, *study.measured]}
    fields["note"] = rows.text(record.get(columns.reason))
    fields["failed"] = "yes" * (record.get(columns.status) == "failed")
    fields["keep_outside"] = "yes" * (record.get(columns.status) == "outside")
    form, told = form or Form(fields), any(run.id == number for run in study.runs)
    page = render_template(
        "experiment.html",
        form=form,
        number=number,
        version=digest(fields),
        told=told,
        waiting=any(ticket.id == number for ticket in study.pending),
        repeatable=study.noisy or fields["failed"],
    )
    return page, form.status


def _record(number: int) -> Record:
    """An id's result; or else what it waits for, or what it had when it was withdrawn."""
    study = current()
    for run in study.runs:
        if run.id == number:
            return study.record(run)
    for record in study.actions.sheet([ticket for ticket in study.pending if ticket.id == number]).records:
        return record
    withdrawn = {record[study.columns.id]: record for record in study.actions.export("withdrawn").records}
    return withdrawn.get(number) or flask.abort(404, f"Experiment {number} is not waiting, and has no result.")


@pages.post("/experiment")
@pages.post("/experiment/<int:number>")
def check(number: int | None = None) -> ResponseReturnValue:
    study, form = current(), Form.sent()
    cells = {name: form.text(f":{name}") for name in [*study.variables, *study.measured]}
    failed = bool(form.text("failed"))
    if not failed and not any(cells[name] for name in study.measured):
        form.refuse(f":{study.measured[0]}", 0, "Give the result, or tick that it failed.")
        return show(number, form)
    named = {} if number is None else {study.columns.id: number}
    sheet = rows.as_sheet(study, [(named | cells, failed, form.text("note"))])
    options = dataclasses.replace(review.TYPED, keep_outside="keep_outside" in form.values)
    tried = review.rehearse(sheet, options, url_for("experiment.show", number=number))
    if not tried.problems:
        return review.go_to(tried)
    for cell in tried.cells:
        is_blank = cell.column in study.variables and not cells[cell.column]
        form.refuse(f":{cell.column}" if cell.column in cells else "", 0, "Give a value." if is_blank else cell.message)
    if not form.errors:
        form.refuse("", 0, " ".join(tried.problems))
    return show(number, form)


@pages.post("/experiment/<int:number>/withdraw")
def withdraw(number: int) -> ResponseReturnValue:
    with writing() as actions, actions.together(write=True):
        if actions.once(Form.sent().fingerprint):
            actions.withdraw([number])
    return done(url_for("results.show"), f"Withdrew the result of experiment {number}.")


@pages.post("/experiment/<int:number>/repeat")
def repeat(number: int) -> ResponseReturnValue:
    with writing() as actions, actions.together(write=True):
        if actions.once(Form.sent().fingerprint):
            actions.enqueue_again([number])
    return done(url_for("bench.show"), "Its recipe is in the queue, and comes first when you get experiments.")
