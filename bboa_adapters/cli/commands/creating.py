"""`init`."""

from __future__ import annotations

from argparse import Namespace

from bboa.actions import Actions, create
from bboa.strategies import STRATEGIES
from bboa_adapters.cli import spaces
from bboa_adapters.cli.commands import options, shaping
from bboa_adapters.cli.commands.options import command, option, pairs, say, several, text_of
from bboa_adapters.cli.importing import Imported

EXISTS = {
    "unchanged": "already exists with these settings, and is unchanged",
    "changed since": "was created with these settings, and goes on as `bboa change` has left it",
}


@command(
    option(
        "--from", dest="source", metavar="FILE", help="irace's parameters or scenario, a .pcs or a ConfigSpace file"
    ),
    *shaping.SPACE,
    option("--seeds", metavar="NAME", help="pair each of the --cases with as many seeds as the search wants"),
    option("--maximize", action="store_true", help="look for the largest value"),
    several("--objective", "NAME=min|max", "one of several values to trade against each other; repeat for each"),
    option("--seed", type=int, metavar="N", help="make the search repeatable"),
    option("--strategy", default="auto", metavar="S", help=f"one of: {', '.join(STRATEGIES)} (default: auto)"),
    several("--start", "NAME=VALUE", "the first point to evaluate"),
    option("--target", type=float, metavar="V", help="the search is done once a value is this good"),
)
def init(arguments: Namespace) -> None:
    """Create a study.

    SPEC is one of:
      2..40             whole numbers, both ends included
      3..51:2           with a step; also 0..1:0.05
      1..1000000:log    searched by ratio; also 1e-6..1.0:log
      0.0..1.0          continuous
      8,16,32           numbers in order; also 1,2,4,...,64
      3.9,3.10:text     the same, passed on as they are spelled
      fifo,triage       choices with no order
      3,1,2:unordered   numbers with no order
      low,high:ordered  words in this order
      'THF,"1,4-dioxane"'   quotation marks keep a choice whole
      ,--fast           an empty choice and a flag: off or on
      i,j,k:order       a permutation: every order of these items

    TEXT is an expression as in Python, with a choice in quotation marks:
      --rule "bx * by <= 1024"  --rule "loops[0] != 'k'"  --when "depth=model == 'tree'"

    A --limit is on an output that is measured with each value, in its own units: --limit "purity >= 96". A sheet then
    has a column purity. With noise or cases, the answer keeps the limits with a chance of at least --confidence.

    --cases seed, or --cases file=a.cnf,b.cnf, looks for the best mean over seeds or over a list of cases. The search
    chooses the case of each evaluation, which has a column in a sheet and a placeholder in a command. Files
    are also given as --cases 'file=train/*.cnf', or as --cases file=@list.txt with one on each line.

    --from reads the variables, conditions, rules and defaults of another tuner's file. Other options add to it.

    The same command again changes nothing, so it can stay at the top of a job script.
    """
    given = shaping.shared_arguments(arguments, {}, "Nothing was created.")
    given |= {name: getattr(arguments, name) for name in ("maximize", "seed", "strategy", "target")}
    given |= {
        "objectives": pairs("--objective", arguments.objective) or None,
        "start": pairs("--start", arguments.start),
    }
    imported = Imported(arguments.source, arguments.seeds)
    with options.naming(arguments.candidates, "Nothing was created.", "candidates"):
        study, outcome, remarks = create(arguments.study, reuse=True, **imported.joined(given))
    imported.complete(study)
    if outcome in EXISTS:
        say(f"{arguments.study} {EXISTS[outcome]}.")
    else:
        say(f"Created {arguments.study}, with {spaces.describe(study.actions.shape())}")
        for line in [*_given(study.actions), *imported.remarks(), *remarks]:
            say(text_of(line))


def _given(actions: Actions) -> list[str]:
    """What a new study knows beside its variables, so that the user can check it."""
    summary, start = actions.summary(), actions.start()
    parts = {
        "Rules": "; ".join(actions.rules()),
        "Limits": "; ".join(summary.result.limits),
        "Start": summary.settings(start or {}),
        "Earlier studies": ", ".join(summary.result.earlier_names),
    }
    return [f"{name}: {text:.2000}{'…' * (len(text) > 2000)}" for name, text in parts.items() if text]
