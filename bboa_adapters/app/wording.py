"""The page's words for the terms in the core's messages."""

from __future__ import annotations

from bboa.errors import worded

# The ways to read a sheet, each of which is a box to tick.
TICKS = {
    "replace": "Replace earlier results",
    "as_run": "Run at the sheet's settings",
    "keep_outside": "Really run outside the ranges",
    "ignore_ids": "Ignore the id column",
}
JARGON = {
    "point": "recipe",
    "evaluation": "experiment",
    "objective": "goal",
    "identifier": "plain word",
    "space": "ranges",
    "active variable": "variable",
    "constraints are": "readings are",
    "an output": "a reading",
    "forgotten": "withdrawn",
    "kept as infeasible": "which are kept but cannot be the best",
    "Pending points": "Waiting experiments",
    "stay pending": "keep waiting",
}
WORDS = {
    **JARGON,
    **{name: f"the box “{label}”" for name, label in TICKS.items()},
    "replace_earlier": f"the box “{TICKS['replace']}”",
    "cancel": "“Cancel”",
    "candidates": "the sheet of combinations",
    "change": "“Settings”",
    "change_noisy": "“Settings” to say that repeats differ",
    "correct_note": "“Correct”, under Results",
    "constraints": "the rules",
    "decimal": "another spelling, such as 1234 or 1.234, or with a sheet's “Decimal mark”",
    "encoding": "the file again, saved as a workbook",
    "export": "“Results”",
    "keeps_rules": "keeps the rules",
    "label": "“Settings” to correct it",
    "n": "The number of recipes",
    "notes": "“A column to keep as a note”:",
    "open_side": "",
    "pending": "“Experiments”",
    "point_settings": "{}",
    "quotes": "a line of its own for each",
    "range": "The range",
    "replicates": "repeats",
    "start": "Today's recipe",
    "step": "The step",
    "was": "“So far it was”",
    "was_value": "“So far it was”",
    "with_code": "Only the program that made it can change it",
    "withdraw": "“Withdraw this result”",
    "withdraw_ids": "“Correct”, under Results",
    "withdrawn": "the record under Results",
    "worksheet": "“Worksheet”",
    "x0": "today's recipe",
}


def in_our_words(message: str | BaseException) -> str:
    text = worded(message, WORDS)
    return text[:1].upper() + text[1:] if text.startswith("the ") else text
