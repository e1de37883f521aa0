"""The command line's words for the terms in the core's messages."""

from __future__ import annotations

from bboa.errors import worded

# The arguments of the actions and of the solver.
FLAGS = {
    "as_run": "--as-run",
    "candidates": "--candidates",
    "Cap": "--cap",
    "cases": "--cases",
    "Cases": "--cases",
    "conditions": "--when",
    "confidence": "--confidence",
    "constraints": "--rule",
    "cost": "--cost",
    "count": "--count",
    "decimal": "--decimal point or --decimal comma",
    "drop_limits": "--drop-limit",
    "drop_rules": "--drop-rule",
    "drop_variables": "--drop-var",
    "earlier": "--earlier",
    "encoding": "--encoding",
    "Fidelity": "--fidelity",
    "fixed": "--fix",
    "id": "--id",
    "ignore_ids": "--ignore-ids",
    "keep_outside": "--keep-outside",
    "lease": "--lease",
    "limits": "--limit",
    "max_cost": "--max-cost",
    "max_time": "--max-time",
    "maxfev": "--budget",
    "maximize": "--maximize",
    "means": "--means",
    "measured": "--constraints",
    "n": "-n",
    "noisy": "--noisy",
    "notes": "--note",
    "objectives": "--objective",
    "penalty": "--penalty",
    "replace": "--replace",
    "replace_earlier": "--replace (in Python, `correct`)",
    "replicates": "--replicates",
    "retries": "--retries",
    "rules": "--rule",
    "runs": "--runs",
    "same": "--same",
    "seed": "--seed",
    "settings": "--at",
    "start": "--start",
    "stderr": "--stderr",
    "strategy": "--strategy",
    "summary": "--summary",
    "target": "--target",
    "units": "--unit",
    "values": "--value",
    "variables": "--var",
    "was": "--was",
    "when": "--when",
    "workers": "--workers",
    "worksheet": "--sheet",
}
ACTIONS = {
    "cancel": "`bboa cancel`",
    "change": "`bboa change`",
    "change_earlier": "`bboa change --earlier`",
    "change_noisy": "`bboa change --noisy`",
    "correct_note": "`bboa tell --id ID --value V --note {}=VALUE`",
    "create": "`bboa init`",
    "enqueue": "`bboa enqueue`",
    "export": "`bboa export`",
    "label": "`bboa change --unit '{}'`",
    "pending": "`bboa ask --pending`",
    "status": "`bboa status`",
    "tell": "`bboa tell`",
    "withdraw": "`bboa forget`",
    "withdraw_ids": "`bboa forget --id`",
    "withdrawn": "`bboa export --withdrawn`",
}
# Where Python's words would mean nothing.
PHRASES = {
    "condition": "NAME=TEXT",
    "keeps_rules": "keeps the rules",
    "log": ":log",
    "max": "NAME=max",
    "open_side": "",
    "Permutation": "an :order variable",
    "point_settings": "{}",
    "quotes": """quotation marks that the shell passes on, as in 'solvent=THF,"1,4-dioxane"'""",
    "range": "The range",
    "spec": "{}",
    "step": "The step",
    "was_value": "--was {}=VALUE",
    "with_code": "Only Python can go on with it",
    "x0": "--start",
}
WORDS = FLAGS | ACTIONS | PHRASES


def in_flags(message: str | BaseException) -> str:
    """An error about one item of an argument begins with that option."""
    text = worded(message, WORDS)
    flag, item = FLAGS.get(getattr(message, "argument", "")), getattr(message, "item", None)
    return f"{flag} {item:.200}: {text}" if flag and item is not None and repr(item) not in text else text
