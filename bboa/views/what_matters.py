"""The report's sections on which variables matter, and how."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bboa.formats.markup import paragraph, shown
from bboa.learning.model import Inconclusive
from bboa.views import answer, words
from bboa.views.amounts import Amounts
from bboa.views.drawing import new_figure
from bboa.views.effects import Effects
from bboa.views.page import captioned, heading, panel, percent, table

MOST_PANELS = 12


def what_matters(amounts: Amounts) -> Iterator[str]:
    """A section for each objective. The first that has figures says how to read them."""
    result, guide = amounts.result, _guide(amounts)
    if result.x is None:
        return
    for name in result.objectives or [None]:
        yield heading("Which variables matter" + f" for {name}" * words.has_tradeoff(result))
        try:
            effects = Effects(amounts, name, words.choice(amounts).point)
        except Inconclusive as reason:
            yield paragraph(f"That cannot be said yet. {reason}")
            continue
        yield from guide
        yield from _panels(amounts, effects)
        yield from _map(amounts, effects)


def _guide(amounts: Amounts) -> Iterator[str]:
    result, space = amounts.result, amounts.result.space
    covered = f"The {amounts.noun.replace('-', ' ')} over the cases" if space.cases else "A result"
    dots = "are the estimates of points that were tried" if amounts.averaged else "were measured"
    yield paragraph(
        "These are estimates from a statistical model of the results. The percentage is a variable's share of the "
        "variation over the whole space. Its figure shows what to expect if it alone is changed in "
        f"{_centre(amounts)}, the star. {covered} should fall in the shaded range four times in five. Black dots "
        f"{dots}, and grey settings {_forbidden(amounts)}."
        + f" The figures speak of the level {shown(result.fidelity)}." * bool(space.fidelity)
        + " Slow runs were ended early, so a poor setting may be slower than it is drawn." * bool(space.cap)
        + " A variable that does not apply there is shown in the best point where it does." * bool(space.conditions)
    )
    if len(result.analysis.failed):
        yield paragraph(
            "In a red area an evaluation is likely to fail, so no value is drawn. Crosses mark failures there, "
            "some of them with other settings of the other variables. The percentages leave failures out."
        )


def _panels(amounts: Amounts, effects: Effects) -> Iterator[str]:
    space, drawn = amounts.result.space, effects.ranked[: max(3, MOST_PANELS // len(amounts.names))]
    skill = percent(effects.skill)
    yield paragraph(f"Tested on results that it had not seen, the model explained {skill} of their variation.", "aside")
    figures = [new_figure(3.3, 2.4) for _ in drawn]
    effects.draw_each(drawn, figures)
    panels = (panel(figure, space.labels[i], effects.shares[i]) for i, figure in zip(drawn, figures, strict=True))
    yield f'<div class="panels">{"".join(panels)}</div>'
    rest = [i for i in np.argsort(-effects.shares, kind="stable") if i not in drawn and space.variables[i].width]
    if rest:
        yield table(["other variables", "share"], ([space.labels[i], percent(effects.shares[i])] for i in rest))


def _map(amounts: Amounts, effects: Effects) -> Iterator[str]:
    result, pair = amounts.result, effects.pair
    if pair is None:
        return
    figure, labels = new_figure(5.8, 4), result.space.labels
    effects.draw_map(pair, figure)
    yield heading(f"{labels[pair[0]]} and {labels[pair[1]]} together", 3)
    yield captioned(
        figure,
        f"What to expect if these two are changed in {_centre(amounts)}. Yellow is better, and faded settings "
        f"{_forbidden(amounts)}. Dots show the pairs that were tried, with any settings of the other variables."
        + " Where a failure is likely, the map is white, with a cross for each failure there."
        * bool(len(result.analysis.failed)),
    )


def _centre(amounts: Amounts) -> str:
    result = amounts.result
    return "the balanced choice" if words.has_tradeoff(result) and len(result.front) > 1 else "the best point"


def _forbidden(amounts: Amounts) -> str:
    return "are not allowed" + " or probably not feasible" * answer.has_limits(amounts)
