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


@command(
    *SPACE,
    several("--was", "NAME=VALUE", "a new variable's earlier value"),
    repeated("--drop-rule", "TEXT", "a rule that no longer holds"),
    repeated("--drop-var", "NAME", "a variable in which no two points differ"),
)
def change(arguments: Namespace) -> None:
    """Go on in another space, or under other rules.

    --var replaces a variable or adds one, with a SPEC as for init; the others stay. --rule adds a rule, and
    --when NAME= takes a condition away. Every id keeps its meaning, and pending points stay pending. A result that no
    longer fits is kept, and comes back if the range does. --cases gives the whole new list of cases, --noisy goes on
    with replicates, and --earlier adds a study as a guide.

      bboa change oven.db --var minutes=10..90:5 --var fan=off,on --was fan=off --rule "minutes * celsius <= 15000"
    """
    flags = "var", "when", "candidates", "cases", "rule", "drop_rule", "drop_var", "noisy", "earlier", "unit"
    if not any(getattr(arguments, name) for name in flags) and arguments.title is None:
        raise InvalidValue(f"Say what to change: --{', --'.join(flags).replace('_', '-')} or --title.")
    actions = open_study(arguments.study).actions
    given = shared_arguments(arguments, actions.known_values(), "Nothing was changed.")
    given |= {"drop_variables": arguments.drop_var, "drop_rules": arguments.drop_rule}
    with options.naming(arguments.candidates, "Nothing was changed.", "candidates"):
        changed = actions.change(was=options.pairs("--was", arguments.was), **given)
    if not changed.reshaped:
        unchanged = f"{arguments.study} already has these settings, and is unchanged."
        say(" ".join([f"Changed {arguments.study}.", *changed.said]) if changed.said else unchanged)
        return
    now = f"Changed {arguments.study}. It now has {spaces.describe(actions.shape())}"
    say(text_of(now, *changed.remarks, *changed.said))
    rules = "; ".join(actions.rules())
    counts = (f"{in_flags(words)}: {count}." for words, count in changed.counts.items())
    print(text_of(rules and f"Rules: {rules}", *counts, *actions.summary().lines()))
