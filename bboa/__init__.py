"""Minimise costly black-box functions of integer variables in few evaluations."""

from bboa.certificate import Certificate
from bboa.directions import DirectionSet
from bboa.errors import BBOAError, Exhausted
from bboa.history import Evaluation
from bboa.loop import minimize
from bboa.result import Result, Status
from bboa.solver import Solver
from bboa.space import Space
from bboa.strategies import STRATEGIES
from bboa.strategies.auto.search import Auto
from bboa.strategies.bfo import BFO
from bboa.strategies.dfl import DFL, SDFL, DFLOrd
from bboa.strategies.mads import MADS
from bboa.strategies.miso import MISO
from bboa.strategies.primitive import BBOA
from bboa.strategies.somi import SOMI
from bboa.study import Study
from bboa.variables import Categorical, Integer, Ordinal, Real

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
    "Categorical",
    "Certificate",
    "DFLOrd",
    "DirectionSet",
    "Evaluation",
    "Exhausted",
    "Integer",
    "Ordinal",
    "Real",
    "Result",
    "Solver",
    "Space",
    "Status",
    "Study",
    "minimize",
]
