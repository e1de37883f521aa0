"""`change`."""

from __future__ import annotations

from argparse import Namespace

from bboa.actions import open_study
from bboa.errors import InvalidValue
from bboa_adapters.cli import spaces
from bboa_adapters.cli.commands import options
from bboa_adapters.cli.commands.options import command, repeated, say, several, text_of
from bboa_adapters.cli.commands.shaping import SPACE, shared_arguments
from bboa_adapters.cli.wording import in_flags

CHANGES = (
    *("var", "when", "candidates", "cases", "summary", "cap", "penalty", "fidelity", "drop_var"),
    *("rule", "drop_rule", "limit", "drop_limit", "confidence", "earlier", "unit", "title"),
)


@command(
    *SPACE,
    several("--was", "NAME=VALUE", "a new variable's earlier value"),
    repeated("--drop-rule", "TEXT", "a rule that no longer holds"),
    repeated("--drop-limit", "TEXT", "a limit that no longer holds, or the name of its output"),
    repeated("--drop-var", "NAME", "a variable in which no two points differ"),
)
def change(arguments: Namespace) -> None:
    """Go on in another space, or under other rules.

    --var replaces a variable or adds one, with a SPEC as for init; the others stay. --rule adds a rule, and
    --when NAME= takes a condition away. Every id keeps its meaning, and pending points stay pending. A result that no
    longer fits is kept, and comes back if the range does. --cases gives the whole new list of cases, --noisy goes on
    with replicates, and --earlier adds a study as a guide. --limit adds a limit or moves its bound, and judges
    every result again.

      bboa change oven.db --var minutes=10..90:5 --var fan=off,on --was fan=off --rule "minutes * celsius <= 15000"
    """
    if all(getattr(arguments, name) in (None, []) for name in CHANGES) and not arguments.noisy:
        raise InvalidValue(f"Say what to change: --{', --'.join(CHANGES).replace('_', '-')} or --noisy.")
    actions = open_study(arguments.study).actions
    given = shared_arguments(arguments, actions.known_values(), "Nothing was changed.")
    given |= {"drop_variables": arguments.drop_var, "drop_rules": arguments.drop_rule}
    given |= {"drop_limits": arguments.drop_limit}
    with options.naming(arguments.candidates, "Nothing was changed.", "candidates"):
        changed = actions.change(was=options.pairs("--was", arguments.was), **given)
    if not (changed.reshaped or changed.rejudged):
        unchanged = f"{arguments.study} already has these settings, and is unchanged."
        say(" ".join([f"Changed {arguments.study}.", *changed.said]) if changed.said else unchanged)
        return
    shape = f" It now has {spaces.describe(actions.shape())}" * changed.reshaped
    say(text_of(f"Changed {arguments.study}.{shape}", *changed.remarks, *changed.said))
    summary = actions.summary()
    bounds = {"Rules": actions.rules(), "Limits": summary.result.limits}
    lines = [f"{name}: {'; '.join(texts)}" for name, texts in bounds.items() if texts]
    counts = (f"{in_flags(words)}: {count}." for words, count in changed.counts.items())
    print(text_of(*lines, *counts, *summary.lines()))
