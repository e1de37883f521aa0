"""Minimise costly black-box functions of integer variables in few evaluations."""

from bboa.errors import BBOAError, Exhausted
from bboa.estimation.table import Estimate
from bboa.evidence.answers import Outcome
from bboa.evidence.certificate import Certificate
from bboa.evidence.directions import DirectionSet
from bboa.evidence.evaluation import Evaluation
from bboa.moved import redirect_old_names
from bboa.result import Result, Status
from bboa.running.loop import minimize
from bboa.running.validation import Validation, validate
from bboa.solver import Solver
from bboa.space import Space
from bboa.space.candidates import Candidates
from bboa.space.variables import Cap, Cases, Categorical, Fidelity, Integer, Ordinal, Permutation, Real
from bboa.storage.study import Study
from bboa.strategies import STRATEGIES
from bboa.strategies.auto.search import Auto
from bboa.strategies.published.bfo import BFO
from bboa.strategies.published.dfl import DFL, SDFL, DFLOrd
from bboa.strategies.published.mads import MADS
from bboa.strategies.published.miso import MISO
from bboa.strategies.published.primitive import BBOA
from bboa.strategies.published.somi import SOMI

__version__ = "0.3.0"

redirect_old_names()

__all__ = [
    "BBOA",
    "BFO",
    "DFL",
    "MADS",
    "MISO",
    "SDFL",
    "SOMI",
    "STRATEGIES",
    "Auto",
    "BBOAError",
    "Candidates",
    "Cap",
    "Cases",
    "Categorical",
    "Certificate",
    "DFLOrd",
    "DirectionSet",
    "Estimate",
    "Evaluation",
    "Exhausted",
    "Fidelity",
    "Integer",
    "Ordinal",
    "Outcome",
    "Permutation",
    "Real",
    "Result",
    "Solver",
    "Space",
    "Status",
    "Study",
    "Validation",
    "minimize",
    "validate",
]
