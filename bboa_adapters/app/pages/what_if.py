"""A control for each variable, what the model expects of that recipe, and a way to queue it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from flask import render_template, request, url_for
from flask.typing import ResponseReturnValue

from bboa.actions.predicting import Interval
from bboa.errors import BBOAError, collecting_warnings
from bboa.learning.model import LEAST_POINTS, Inconclusive
from bboa.space.variables import Integer, Real, Variable
from bboa.views.amounts import within_range
from bboa_adapters.app import rows
from bboa_adapters.app.context import current, done, study_pages, writing
from bboa_adapters.app.forms import Form

pages = study_pages("what_if")

MOST_STOPS = 201  # of a slider


@pages.get("/what-if")
def show(form: Form | None = None) -> ResponseReturnValue:
    study, form = current(), form or Form(request.args)
    best = study.choice
    start = dict(zip(study.variables, best.values, strict=True)) if best else {}
    for name, variable in study.searched.items():
        value = _middle(variable) if start.get(name) is None else start[name]
        form.values.setdefault(f":{name}", rows.text(value, 6 if variable.continuous else 15))
    settings = {f":{name}": form.text(f":{name}") for name in study.searched}
    sliders = {name: _slider(variable, form.text(f":{name}")) for name, variable in study.searched.items()}
    page = render_template("what_if.html", form=form, settings=settings, sliders=sliders, has_best=best is not None)
    return page, form.status


@pages.get("/what-if/prediction")
def prediction() -> str:
    study, form = current(), Form(request.args)
    settings, predicted = _settings(form), None
    try:
        if not form.errors:
            with study.modelling, collecting_warnings():  # of outputs that are left out, which the page names
                (predicted,) = study.actions.predict([settings], study.result)
    except Inconclusive:
        pass
    except BBOAError as error:
        form.refuse("", 0, error)
    scales = {name: _scale(name, expected) for name, expected in predicted.outputs.items()} if predicted else {}
    return render_template("prediction.html", form=form, predicted=predicted, scales=scales, least=LEAST_POINTS)


def _scale(name: str, expected: Interval) -> dict[str, Any]:
    """The marks on a bar that spans an output's results, its limits and what is expected."""
    study = current()
    output = study.columns.outputs.get(name, name)
    limits = [limit.bound for limit in study.limits if limit.name == output]
    readings = (({"value": run.evaluation.value} | run.evaluation.outputs).get(output, math.nan) for run in study.runs)
    spanned = [*expected, *limits, *filter(math.isfinite, readings)]
    least, most = min(spanned), max(spanned)

    def mark(number: float) -> dict[str, Any]:
        text = study.amounts.with_unit(output, within_range(number, expected.high - expected.low))
        return {"text": text, "place": round(100 * (number - least) / (most - least or 1), 1)}

    marks = {part: mark(number) for part, number in zip(Interval._fields, expected, strict=True)}
    return marks | {"ends": [mark(least), mark(most)], "limits": list(map(mark, limits))}


@pages.post("/what-if")
def queue() -> ResponseReturnValue:
    form, joined = Form.sent(), True
    settings = _settings(form)
    if not form.errors:
        with form.at(""), writing() as actions, actions.together(write=True):
            if actions.once(form.fingerprint):
                joined = bool(actions.enqueue(settings).joined)
    if not joined:
        form.refuse("", 0, "This recipe has a result already, or is waiting or in the queue.")
    if form.errors:
        return show(form)
    return done(url_for("bench.show"), "The recipe is in the queue, and comes first when you get experiments.")


def _settings(form: Form) -> dict[str, Any]:
    settings = {}
    for name, variable in current().searched.items():
        with form.at(f":{name}"):
            settings[name] = rows.setting(form.text(f":{name}"), variable)
    return settings


def _middle(variable: Variable) -> Any:
    if variable.width > 1:
        return variable.at(range(variable.width))
    return variable.value((variable.first + variable.last) // 2 if _is_bounded(variable) else 0)


def _is_bounded(variable: Variable) -> bool:
    return isinstance(variable, Integer | Real) and None not in (variable.low, variable.high)


def _slider(variable: Variable, typed: str) -> tuple[list[str], int] | None:
    """The texts at which it stops, and the position of the one that is nearest to the `typed` value."""
    if not _is_bounded(variable):
        return None
    indices = np.linspace(variable.first, variable.last, min(variable.size, MOST_STOPS)).round()
    values = [variable.value(int(index)) for index in indices]
    stops = [rows.text(value, 4 if variable.continuous else 15) for value in values]
    stops[0], stops[-1] = (rows.text(value, 15) for value in (values[0], values[-1]))  # rounded, they may lie outside
    try:
        return stops, int(np.abs(np.subtract(values, rows.setting(typed, variable))).argmin())
    except BBOAError:
        return stops, 0
