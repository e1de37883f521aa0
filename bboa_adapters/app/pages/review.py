"""Shows what will be recorded, and then records it. Every result passes here, typed, pasted or uploaded."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import flask
from flask import render_template, url_for
from flask.typing import ResponseReturnValue

from bboa.actions import Actions
from bboa.errors import BBOAError, collecting_warnings
from bboa.sheets.reading import Source
from bboa.sheets.table import Problem
from bboa.sheets.telling import Told
from bboa.sheets.writing import Record
from bboa.views.words import counted, listed
from bboa_adapters.app import rows
from bboa_adapters.app.context import Upload, current, done, site, study_pages, writing
from bboa_adapters.app.forms import Form, digest
from bboa_adapters.app.wording import TICKS, in_our_words

pages = study_pages("review")

MOST_SHOWN = 300
# By a row's fate: its badge, the badge's colour, and words for several such rows. The first three change the study.
FATES = {
    "replaced": ("Replaces", "warn", "replacing what was recorded"),
    "completed": ("Adds to it", "info", "adding to what was recorded"),
    "new": ("New", "good", "new"),
    "forgotten": ("Left out", "warn", "left out as withdrawn"),
    "known": ("Recorded already", "", "recorded already"),
}
CHANGES = list(FATES)[:3]
OVERTAKEN = "The study has changed since you checked, so nothing was recorded. This is how it stands now."


@dataclass(frozen=True)
class Options:
    """How a sheet is read. The names are those of the actions' arguments, and of the form's fields."""

    replace: bool = False
    as_run: bool = False
    keep_outside: bool = False
    ignore_ids: bool = False
    afresh: bool = False
    decimal: str = ""
    worksheet: str = ""
    notes: str = ""

    def tell(self, actions: Actions, sheet: Upload, *, preview: bool = False) -> Told:
        source = Source(sheet.content, self.worksheet or None, self.decimal or None)
        ticks = {name: getattr(self, name) for name in TICKS}
        return actions.tell(
            source, notes=[self.notes] if self.notes else [], afresh=self.afresh, preview=preview, **ticks
        )


# For a form. The review shows what it replaces, and its token tells a repeated experiment from a double click.
TYPED = Options(replace=True, as_run=True, afresh=True)


@dataclass
class Review:
    """A sheet that was tried on a study. It has either what would be `told`, or `problems`.

    Attributes:
        origin: The address of the form that it came from, and `token` that form's.
        cells: The problems that lie in single cells.
        before: The results that it would alter, by id.
    """

    study: str
    sheet: Upload
    options: Options
    origin: str
    token: str
    told: Told | None = None
    problems: list[str] = field(default_factory=list)
    cells: Sequence[Problem] = ()
    warnings: list[str] = field(default_factory=list)
    before: dict[int, Record] = field(default_factory=dict)
    recorded: bool = False

    @property
    def fates(self) -> Counter[str]:
        return Counter(row.fate for row in self.told.rows) if self.told else Counter()

    @property
    def changes(self) -> int:
        return sum(self.fates[fate] for fate in CHANGES)


class _Overtaken(Exception):
    """Undoes a telling that turned out otherwise than its review."""


def rehearse(sheet: Upload, options: Options, origin: str, token: str | None = None) -> Review:
    review = Review(current().name, sheet, options, origin, token or flask.request.form.get("token", ""))
    with writing() as actions, collecting_warnings() as warnings:
        try:
            review.told = options.tell(actions, sheet, preview=True)
            review.before = _altered(actions, review.told)
        except BBOAError as error:
            review.problems = [line.strip() for line in in_our_words(error).splitlines()]
            review.cells = getattr(error, "problems", ())
    review.warnings = list(map(in_our_words, [*warnings, *(review.told.warnings if review.told else ())]))
    return review


def address_of(review: Review) -> str:
    return url_for("review.show", key=site().reviews.put(review))


def go_to(review: Review) -> ResponseReturnValue:
    return flask.redirect(address_of(review), 303)


@pages.get("/check/<key>")
def show(key: str) -> ResponseReturnValue:
    review = _find(key)
    if review.recorded:
        return _already(review)
    ticked = {name: "yes" if value is True else value for name, value in vars(review.options).items() if value}
    return render_template(
        "review.html",
        key=key,
        review=review,
        form=Form(ticked),
        ticks=TICKS,
        rows=_rows(review),
        tally=_tally(review),
        remarks=list(map(in_our_words, review.told.remarks if review.told else ())),
    )


@pages.post("/check/<key>")
def reread(key: str) -> ResponseReturnValue:
    review, form = _find(key), Form.sent()
    given: dict[str, Any] = {name: form.text(name) for name in ("decimal", "worksheet", "notes")}
    given |= {name: name in form.values for name in TICKS}
    if given["decimal"] not in ("", ".", ","):
        flask.abort(400)
    return go_to(rehearse(review.sheet, Options(**given), review.origin, review.token))


@pages.post("/check/<key>/record")
def record(key: str) -> ResponseReturnValue:
    review = _find(key)
    if not review.told:
        return go_to(review)
    try:
        with writing() as actions, collecting_warnings(), actions.together(write=True):
            if actions.once(digest([review.token, review.sheet, review.options])):
                unchanged = repr(_altered(actions, review.told)) == repr(review.before)  # NaN equals itself
                if not unchanged or _outcome(review.options.tell(actions, review.sheet)) != _outcome(review.told):
                    raise _Overtaken
            elif not review.recorded:
                return _already(review)
    except (_Overtaken, BBOAError) as error:
        again = rehearse(review.sheet, review.options, review.origin, review.token)
        again.warnings.insert(0, in_our_words(error) if isinstance(error, OSError) else OVERTAKEN)
        return go_to(again)
    review.recorded = True
    address = url_for("results.show" if review.fates["replaced"] else "overview.show")
    return done(address, f"Recorded {counted(review.changes, 'result')}.", token=review.token)


def _find(key: str) -> Review:
    review = site().reviews.get(key)
    if review is None or review.study != current().name:
        flask.abort(410, "This check is no longer open. Look under Results, and enter again what is missing there.")
    return review


def _already(review: Review) -> ResponseReturnValue:
    return done(url_for("results.show"), "That is recorded already, and counts once.", token=review.token)


def _altered(actions: Actions, told: Told) -> dict[int, Record]:
    ids = {row.id for row in told.rows if row.fate in ("replaced", "completed")}
    return {run.id: current().record(run) for run in actions.results() if run.id in ids} if ids else {}


def _outcome(told: Told) -> list[tuple[int, str]]:
    return [(row.row, row.fate) for row in told.rows]


def _tally(review: Review) -> str:
    if not review.told:
        return ""
    count, kinds = len(review.told.rows), {words: review.fates[fate] for fate, (_, _, words) in FATES.items()}
    parts = [f"{own:,} {words}" if own < count else "all " * (own > 1) + words for words, own in kinds.items() if own]
    said = f"{counted(count, 'result')}, {listed(parts)}." if parts else "No row has a result."
    empty = review.told.counts["empty"]
    return said + f" Left empty: {counted(empty, 'row')}." * bool(empty)


def _rows(review: Review) -> list[dict[str, Any]]:
    study, found = current(), []
    for row in sorted(review.told.rows if review.told else (), key=lambda row: row.fate not in CHANGES)[:MOST_SHOWN]:
        record = row.record or {study.columns.id: row.id or "", **row.settings, **row.values}
        new, old = (rows.row(study, own) for own in (record, review.before.get(row.id or 0, record)))
        fate, tone, _ = FATES[row.fate]
        found.append({"new": new, "old": old, "fate": fate, "tone": tone})
    return found
