"""What people do with a study, by id and in sheets. The command line and the page are two front ends to it.

An action takes and returns plain data, is one transaction, and changes nothing if it raises. Its errors carry the name
of the argument at fault. Settings go by the names of their columns, and each may be the value or its text as typed.
"""

from bboa.actions.asking import Asking
from bboa.actions.changing import Changing
from bboa.actions.creating import create
from bboa.actions.opening import open_study
from bboa.actions.predicting import Predicting
from bboa.actions.recording import Recording

__all__ = ["Actions", "create", "open_study"]


class Actions(Asking, Recording, Changing, Predicting):
    """`Study.actions`."""
