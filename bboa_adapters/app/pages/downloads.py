"""The workbook for the bench, the data and the report."""

from __future__ import annotations

import io

import flask

from bboa.sheets import writing
from bboa_adapters.app import images
from bboa_adapters.app.context import current, study_pages

pages = study_pages("downloads")


@pages.get("/experiments.xlsx")
def workbook() -> flask.Response:
    tickets = [ticket for ticket in current().pending if not ticket.run]
    numbers = f"-{tickets[0].id}-to-{tickets[-1].id}" if tickets else ""
    return _file(f"experiments{numbers}.xlsx", writing.content(current().actions.sheet(tickets), "xlsx"))


@pages.get("/results.<any(xlsx, csv):form>")
def data(form: str) -> flask.Response:
    return _file(f"results.{form}", writing.content(current().actions.export(), form))


@pages.get("/report.html")
def report() -> flask.Response:
    with images.drawing(styled=False):
        return _file("report.html", current().actions.report().encode())


def _file(ending: str, content: bytes) -> flask.Response:
    name = f"{current().stem}-{ending}"
    return flask.send_file(io.BytesIO(content), as_attachment=True, download_name=name)
