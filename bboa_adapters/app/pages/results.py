"""The table of all results."""

from __future__ import annotations

import math

from flask import render_template, request

from bboa.views import words
from bboa_adapters.app import rows
from bboa_adapters.app.context import current, study_pages

pages = study_pages("results")

PER_PAGE = 100


@pages.get("/results")
def show() -> str:
    study, order = current(), "best" if request.args.get("order") else None
    result, runs = study.result, study.runs[::-1]
    if order:
        places = {estimate.point: place for place, estimate in enumerate(result.estimates)}
        runs.sort(key=lambda run: (run.evaluation.failed, places.get(run.evaluation.point, math.inf)))
    count = math.ceil(len(runs) / PER_PAGE)
    page = max(1, min(request.args.get("page", 1, int), count))
    runs = runs[(page - 1) * PER_PAGE : page * PER_PAGE]
    best = {member.point for member in (result.front if words.has_tradeoff(result) else result.front[:1])}
    withdrawn = study.actions.export("withdrawn").records[::-1][:PER_PAGE] if page == 1 else []
    return render_template(
        "results.html",
        rows=[rows.row(study, study.record(run)) for run in runs],
        best={run.id for run in runs if run.evaluation.point in best},
        withdrawn=[rows.row(study, record) for record in withdrawn],
        order=order,
        page=page,
        pages=count,
    )
