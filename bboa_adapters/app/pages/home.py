"""The folder's studies, and the form for a new one."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import flask
from flask import render_template, url_for
from flask.typing import ResponseReturnValue

from bboa.actions import create
from bboa.errors import BBOAError, collecting_warnings
from bboa.sheets.reading import Source
from bboa_adapters.app import demonstration
from bboa_adapters.app.context import Upload, done, site, turn_to
from bboa_adapters.app.forms import Form
from bboa_adapters.app.pages import review
from bboa_adapters.app.plan import Plan
from bboa_adapters.app.studies import Folder

pages = flask.Blueprint("home", __name__)

BLANK_FORM = {"goal": [""], "variable": ["", ""], "noisy": "no"}
OLD_RESULTS = review.Options(keep_outside=True, ignore_ids=True)  # they were not run with this study in mind


@pages.get("/")
def show() -> str:
    studies = site().studies
    return render_template("home.html", files=studies.names(), folder=isinstance(studies, Folder) and studies.path)


def _folder() -> Folder:
    studies = site().studies
    return studies if isinstance(studies, Folder) else flask.abort(404, "To make a study, start bboa in a folder.")


@pages.get("/alive")
def alive() -> str:
    return ""


@pages.post("/demonstration")
def demonstrate() -> ResponseReturnValue:
    folder = _folder()
    with folder.creating:
        if not folder.locate(demonstration.FILE):
            demonstration.make(folder.path / demonstration.FILE)
    said = "This reaction is made up, so try anything. Under Experiments, the next round is waiting for its results."
    return done(url_for("overview.show", name=demonstration.FILE), said)


@pages.get("/new")
def new() -> str:
    return render_template("new.html", form=Form(BLANK_FORM))


@pages.post("/new")
def make() -> ResponseReturnValue:
    form, folder = Form.sent(), _folder()
    token, path, plan = form.fingerprint, folder.file_for(form.text("title")), Plan(form)
    with folder.creating, collecting_warnings() as warnings:
        arguments, results = _arguments(form, plan), form.upload("results")
        if token not in site().created:
            if path.exists():
                form.refuse(
                    "title", 0, f"This folder has a study of that name already, in {path.name}. Choose another."
                )
            try:
                if results and not form.errors:
                    _try_results(form, arguments, results)
                if not form.errors:
                    create(path, **arguments)
                    site().created.add(token)
            except BBOAError as error:
                plan.place(error)
    if form.errors:
        return render_template("new.html", form=form), form.status
    turn_to(path.name)
    address = url_for("bench.show")
    if results:
        address = review.address_of(review.rehearse(results, OLD_RESULTS, address))
    return done(address, "The study is ready.", dict.fromkeys(warnings))


def _arguments(form: Form, plan: Plan) -> dict[str, Any]:
    """Those of `create`."""
    if not form.text("title"):
        form.refuse("title", 0, "Give the study a name.")
    arguments = {"objectives": plan.goals(), "variables": plan.variables(), "limits": plan.limits()}
    candidates = form.upload("candidates")
    if not (candidates or any(form.texts("variable"))):
        form.refuse("variable" if form.count("variable") else "variables", 0, "Name a variable, such as temperature.")
    return arguments | {
        "title": form.text("title"),
        "rules": plan.rules(),
        "start": plan.values,
        "units": {name: unit for name, unit in plan.units.items() if unit},
        "noisy": form.text("noisy") == "yes",
        "candidates": candidates and Source(candidates.content, None, None),
    }


def _try_results(form: Form, arguments: dict[str, Any], results: Upload) -> None:
    """On a study that is thrown away, so that a sheet which does not fit is a mistake in the form like any other."""
    with tempfile.TemporaryDirectory() as scratch, collecting_warnings():
        actions = create(Path(scratch, "trial.db"), **arguments).study.actions
        with form.at("results"):
            OLD_RESULTS.tell(actions, results, preview=True)
