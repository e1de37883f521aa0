"""Where a study stands. The page comes at once, and fetches its figures as they are drawn."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from flask import render_template, request
from markupsafe import Markup

from bboa.evidence.evaluation import Evaluation
from bboa.learning.model import LEAST_POINTS, Inconclusive
from bboa.result import Status
from bboa.sheets.columns import by_column
from bboa.views import answer, figures, words
from bboa.views.drawing import new_figure
from bboa.views.effects import Effects
from bboa.views.progress import progress
from bboa_adapters.app import images, rows
from bboa_adapters.app.context import current, study_pages
from bboa_adapters.app.studies import Snapshot

pages = study_pages("overview")

MOST_PANELS, MOST_TRADE_OFFS = 8, 30
QUICK = 500  # with more results than this, the best recipe too comes after the page


@pages.get("/")
def show() -> str:
    runs = current().runs
    at_once = Markup(standing()) if 0 < len(runs) <= QUICK else None
    return render_template("overview.html", failed=sum(run.evaluation.failed for run in runs), standing=at_once)


@pages.get("/standing")
def standing() -> str:
    study = current()
    result, amounts, best = study.result, study.amounts, study.choice
    if best is None:
        return render_template("standing.html", several=words.has_tradeoff(result), settings=None)
    assurance = [*answer.basis(amounts), *answer.level(amounts), *answer.chance(amounts)]
    return render_template(
        "standing.html",
        several=words.has_tradeoff(result),
        feasible=result.feasible,
        in_doubt=answer.is_in_doubt(amounts),
        outputs=_goals(study) | _readings(study, best),
        limits=_limits(study),
        settings=rows.recipe(study, best.config.setting.active),
        assurance=assurance,
        progress=progress(result, amounts),
        exhausted=result.status is Status.EXHAUSTED,
        cautions=answer.cautions(amounts),
        bound_warning=words.bound_warning(result, amounts.terms),
        untried_warning=result.feasible and words.untried_warning(result),
        front=_front(study, best) if len(result.front) > 1 and words.has_tradeoff(result) else [],
    )


def _goals(study: Snapshot) -> dict[str, str]:
    best = study.choice
    return {name: study.amounts.value(best, k, 6) for k, name in enumerate(study.columns.values) if best}


def _readings(study: Snapshot, best: Evaluation) -> dict[str, str]:
    amounts = study.amounts
    found = {
        name: amounts.reading(best, name) for name in answer.limits_by_output(amounts) if name not in amounts.names
    }
    return {name: amounts.with_unit(name, text) if text else "not measured" for name, text in found.items()}


def _limits(study: Snapshot) -> dict[str, list[str]]:
    """By output."""
    limits = defaultdict(list)
    for limit in study.limits:
        bound = study.amounts.with_unit(limit.name, rows.text(limit.bound))
        limits[limit.name].append(f"at {'most' if limit.sign > 0 else 'least'} {bound}")
    return limits


def _front(study: Snapshot, best: Evaluation) -> list[tuple[list[str], list[str], bool]]:
    """Members from all along it: their values, their settings, and whether it is the balanced choice."""
    front, amounts = study.result.front, study.amounts
    places = set(np.linspace(0, len(front) - 1, MOST_TRADE_OFFS).round().tolist())
    found = []
    for place, member in enumerate(front):
        if place in places or member.point == best.point:
            settings = by_column(member.space, member.x)
            values = [amounts.number(member, k, 6) for k in range(len(amounts.names))]
            recipe = [rows.text(settings.get(name), 6) for name in study.searched]
            found.append((values, recipe, member.point == best.point))
    return found


@pages.get("/stamp")
def stamp() -> str:
    return current().stamp


@pages.get("/card")
def card() -> str:
    return render_template("card.html", outputs=_goals(current()))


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
    amounts = current().amounts
    if not amounts.result.history:  # the last result was withdrawn just now
        return ""
    with images.drawing():
        if not words.has_tradeoff(amounts.result):
            figure = figures.convergence(amounts, new_figure(5.2, 3.2))
        else:
            figure = figures.front(amounts, new_figure(5.2, 3.6 if len(amounts.names) == 2 else 5.6))
        return render_template("course.html", image=images.address(figure), several=words.has_tradeoff(amounts.result))


@pages.get("/effects")
@_drawn_once
def effects() -> str:
    study, goal = current(), request.args.get("goal", 0, int)
    result, best = study.result, study.choice
    if best is None or not 0 <= goal < len(study.columns.values):
        return ""
    try:
        with study.modelling:
            found = Effects(study.amounts, [*(result.objectives or [None])][goal], best.point)
    except Inconclusive:
        return render_template("effects.html", panels=None, least=LEAST_POINTS)
    names, drawn = list(study.variables), found.ranked[:MOST_PANELS]
    with images.drawing():
        panels = [new_figure(2.7, 2.2) for _ in drawn]
        found.draw_each(drawn, panels)
        addresses = list(map(images.address, panels))
    return render_template(
        "effects.html",
        panels=[(names[i], found.shares[i], image) for i, image in zip(drawn, addresses, strict=True)],
        others=[(name, found.shares[i]) for i, name in enumerate(names) if i not in drawn and name in study.searched],
        failures=any(run.evaluation.failed for run in study.runs),
    )
