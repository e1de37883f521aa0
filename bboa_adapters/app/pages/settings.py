"""Widening a range, adding a variable, changing a limit or a rule."""

from __future__ import annotations

from typing import Any

from flask import render_template, url_for
from flask.typing import ResponseReturnValue
from werkzeug.datastructures import MultiDict

from bboa.actions import Actions
from bboa.errors import BBOAError, collecting_warnings
from bboa.sheets.reading import Source
from bboa.views import words
from bboa.views.background import values_of
from bboa_adapters.app.context import current, done, study_pages, writing
from bboa_adapters.app.forms import Form, digest
from bboa_adapters.app.plan import Plan, limit_row, limit_text, row_of
from bboa_adapters.app.studies import Snapshot
from bboa_adapters.app.wording import in_our_words

pages = study_pages("settings")

OVERTAKEN = "The settings were changed elsewhere after you opened this page. To overwrite that change, save again."


@pages.get("/settings")
def show(form: Form | None = None) -> ResponseReturnValue:
    study = current()
    fields = _fields(study)
    form = form or Form(fields)
    kinds = study.searched.items()
    senses = study.senses.values()
    goals = [
        f"to {'raise' if sense == 'max' else 'lower'} {name}"
        for name, sense in zip(study.columns.values, senses, strict=True)
    ]
    page = render_template(
        "settings.html",
        form=form,
        version=digest(list(fields.lists())),
        goals=words.listed(goals),
        fixed={study.heading(name): values_of(own) for name, own in kinds if name not in fields.getlist("variable")},
    )
    return page, form.status


def _fields(study: Snapshot) -> MultiDict[str, str]:
    """The form as the study fills it in."""
    units = study.columns.units
    listed = {name for own in study.lists for name in own.names or study.variables}
    rows = [{"title": study.title, "noisy": "yes" if study.noisy else "no"}]
    rows += [{"goal-unit": units.get(name, "")} for name in study.columns.values]
    for name, variable in study.searched.items():
        if row_of(variable) and name not in listed:
            rows += [{"variable": name, "variable-old": "yes", "variable-unit": units.get(name, "")}, row_of(variable)]
    rows += [limit_row(limit, units) for limit in study.limits]
    rows += [{"rule": rule} for rule in study.rules]
    return MultiDict([field for row in rows for field in row.items()])


@pages.post("/settings")
def save() -> ResponseReturnValue:
    form, said = Form.sent(), []
    plan = Plan(form)
    try:
        with writing() as actions, collecting_warnings() as warnings, actions.together(write=True):
            if actions.once(form.fingerprint):
                arguments = _arguments(form, plan, actions)
                if form.errors:  # leaving by an error takes the token back
                    raise BBOAError("Please mend what is marked in red.")
                if form.text("version") != digest(list(_fields(current()).lists())):
                    raise BBOAError(OVERTAKEN)
                changed = actions.change(**arguments)
                said = [f"{in_our_words(kind)}: {count}." for kind, count in changed.counts.items()]
    except BBOAError as error:
        plan.place(error)
    if form.errors:
        return show(form)
    return done(url_for("settings.show"), " ".join(["Saved.", *said]), warnings)


def _arguments(form: Form, plan: Plan, actions: Actions) -> dict[str, Any]:
    """Those of `change`."""
    study = current()
    plan.units |= zip(study.columns.values, form.texts("goal-unit"), strict=False)
    variables, rules, limits = plan.variables(study.variables, actions.known_values()), plan.rules(), plan.limits()
    for k, name in enumerate(form.texts("variable")):
        if name in variables.keys() - study.variables.keys() - plan.values.keys() and (study.runs or study.pending):
            form.refuse("variable-value", k, f"Say what {name} was in the experiments so far.")
    rewritten = {limit: limit_text(limit_row(limit, {})) for limit in study.limits}
    dropped = dict.fromkeys(limit.text for limit, text in rewritten.items() if text not in limits)
    kept = {limit: text for limit, text in rewritten.items() if limit.text not in dropped}
    candidates = form.upload("candidates")
    return {
        "candidates": candidates and Source(candidates.content, None, None),
        "variables": variables,
        "was": plan.values,
        "rules": [rule for rule in rules if rule not in map(str.strip, study.rules)],
        "drop_rules": [rule for rule in study.rules if rule.strip() not in rules],
        "limits": [text for text in limits if text not in kept.values()],
        "drop_limits": list(dropped),
        "noisy": form.text("noisy") == "yes",
        "units": plan.units,
        "title": None if form.text("title") == study.title else form.text("title"),
    }
