"""A result as `print` and a notebook show it."""

from __future__ import annotations

from bboa.evidence.evaluation import Evaluation
from bboa.formats import markup
from bboa.result import Result
from bboa.views import answer, course, progress, words
from bboa.views.amounts import Amounts

MOST_SHOWN = 20  # members of a front


def as_text(result: Result) -> str:
    if result.x is None:
        return result.message
    amounts = Amounts(result)
    if not words.has_tradeoff(result):
        lines = [f"Best value {_value(amounts)} at {result.x}, after {result.nfev} evaluations."]
    elif result.front:
        lines = [_front_heading(amounts), *(f"  {_outputs(amounts, own)} at {own.x}" for own in _members(result))]
    else:
        lines = [f"The front is empty after {result.nfev} evaluations. The least infeasible point is {result.x}."]
    return "\n".join([*lines, *_remarks(amounts), result.message, str(result.certificate)])


def as_html(result: Result) -> str:
    if result.x is None:
        return markup.paragraph(result.message)
    amounts, searched = Amounts(result), words.searched(result)
    if words.has_tradeoff(result) and result.front:
        heading, members = _front_heading(amounts), _members(result)
    else:
        heading, members = f"Best value {_value(amounts)}, after {result.nfev} evaluations.", [amounts.best]
    names = [*amounts.names, *_readings(amounts)]
    rows = [[*(_output(amounts, own, name) for name in names), *(own.values[k] for k in searched)] for own in members]
    table = markup.table([*names, *(result.space.labels[k] for k in searched)], rows)
    ending = " ".join([*_remarks(amounts), result.message, str(result.certificate)])
    return markup.paragraph(heading) + table + markup.paragraph(ending)


def _remarks(amounts: Amounts) -> list[str]:
    """What the first line and the message leave unsaid."""
    result, remarks = amounts.result, []
    if not (words.has_tradeoff(result) and result.front):
        remarks += [*answer.level(amounts), *answer.readings(amounts)]
        remarks += answer.chance(amounts) if result.feasible else []
        remarks += progress.gains(amounts) if amounts.averaged and result.feasible and result.gain is not None else []
    remarks += answer.time_outs(amounts)
    return remarks + ([" ".join(answer.spending(amounts))] if course.has_costs(result) else [])


def _value(amounts: Amounts) -> str:
    result, value = amounts.result, amounts.number(amounts.best)
    if not result.space.cases:
        return value
    noun, had = amounts.noun.removesuffix("-case"), words.counted(result.cases or 0, "case")
    if result.cases == result.space.cases.count:
        return f"{value} (the {noun} of all {had})"
    return f"{value} ({'the worst,' if noun == 'worst' else f'a {noun}'} estimated from {had})"


def _readings(amounts: Amounts) -> list[str]:
    return [name for name in answer.limits_by_output(amounts) if name not in amounts.names]


def _output(amounts: Amounts, point: Evaluation, name: str) -> str:
    return amounts.number(point, amounts.names.index(name)) if name in amounts.names else amounts.reading(point, name)


def _outputs(amounts: Amounts, point: Evaluation) -> str:
    return ", ".join(f"{name}={_output(amounts, point, name)}" for name in [*amounts.names, *_readings(amounts)])


def _members(result: Result) -> list[Evaluation]:
    places = {round(k * (len(result.front) - 1) / (MOST_SHOWN - 1)) for k in range(MOST_SHOWN)}
    return [result.front[place] for place in sorted(places)]


def _front_heading(amounts: Amounts) -> str:
    count, means = len(amounts.result.front), ", by their estimates" * amounts.averaged
    some = f", of which {MOST_SHOWN} are shown" * (count > MOST_SHOWN)
    return f"Points on the front after {amounts.result.nfev} evaluations{means}: {count}{some}."
