"""Where a study stands. The page comes at once, and fetches its figures as they are drawn."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import flask
from flask import render_template, request
from markupsafe import Markup

from bboa.evidence.evaluation import Evaluation
from bboa.learning.model import LEAST_POINTS, Inconclusive
from bboa.views import plots, words
from bboa.views.drawing import new_figure
from bboa.views.effects import Effects
from bboa_adapters.app import figures, rows
from bboa_adapters.app.context import current, study_pages
from bboa_adapters.app.studies import Snapshot

pages = study_pages("overview")

MOST_PANELS, MOST_TRADE_OFFS = 8, 30
QUICK = 500  # with more results than this, the best recipe too comes after the page


def chosen(study: Snapshot) -> Evaluation | None:
    """The best recipe, or a balanced one of the best trade-offs."""
    return None if study.summary.result.x is None else words.choice(study.summary.amounts)


@pages.get("/")
def show() -> str:
    runs = current().runs
    at_once = Markup(standing()) if 0 < len(runs) <= QUICK else None
    return render_template("overview.html", failed=sum(run.evaluation.failed for run in runs), standing=at_once)


@pages.get("/standing")
def standing() -> str:
    study = current()
    result, amounts, best = study.summary.result, study.summary.amounts, chosen(study)
    several = words.has_tradeoff(result)
    return render_template(
        "standing.html",
        several=several,
        heading="Best recipe so far",
        outputs=_outputs(study),
        settings=best and rows.recipe(study, best.config.active),
        sentences=words.progress(result, amounts),
        bound_warning=words.bound_warning(result),
        untried_warning=None,
        front=[],
    )


def _outputs(study: Snapshot) -> dict[str, str]:
    best = chosen(study)
    return {name: study.summary.amounts.value(best, k, 6) for k, name in enumerate(study.columns.values) if best}


@pages.get("/stamp")
def stamp() -> str:
    return current().stamp


@pages.get("/card")
def card() -> str:
    return render_template("card.html", lead="Best", outputs=_outputs(current()))


def _drawn_once(draw: Callable[[], str]) -> Callable[[], str]:
    """For each state of the study."""

    @functools.wraps(draw)
    def part() -> str:
        study = current()
        if request.full_path not in study.drawn:
            study.drawn[request.full_path] = draw()
        return study.drawn[request.full_path]

    return part


@pages.get("/course")
@_drawn_once
def course() -> str:
    with figures.drawing():
        figure = plots.convergence(current().summary.result, figure=new_figure(5, 3))
        return render_template("course.html", image=figures.address(figure), description="", caption="")


@pages.get("/effects")
@_drawn_once
def effects() -> str:
    study, goal = current(), request.args.get("goal", 0, int)
    result, best = study.summary.result, chosen(study)
    if not 0 <= goal < len(study.columns.values):
        flask.abort(404)
    try:
        with study.modelling:
            found = Effects(study.summary.amounts, [*(result.objectives or [None])][goal], best.point if best else None)
    except Inconclusive:
        return render_template("effects.html", panels=None, least=LEAST_POINTS)
    names, drawn = list(study.variables), found.ranked[:MOST_PANELS]
    with figures.drawing():
        panels = [new_figure(2.7, 2.2) for _ in drawn]
        found.draw_each(drawn, panels)
        images: list[Any] = list(map(figures.address, panels))
    return render_template(
        "effects.html",
        panels=[(names[i], found.shares[i], image) for i, image in zip(drawn, images, strict=True)],
        others=[(name, found.shares[i]) for i, name in enumerate(names) if i not in drawn and name in study.searched],
        failures=any(run.evaluation.failed for run in study.runs),
    )
