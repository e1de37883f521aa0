"""Times as options give them."""

from __future__ import annotations

import contextlib
import math

from bboa.errors import InvalidValue
from bboa_adapters.cli.programs import outputs


def seconds(flag: str, text: str | None) -> float | None:
    """An option's time, such as 90, 15m or 2h."""
    if text is None:
        return None
    with contextlib.suppress(outputs.Failed):
        number, unit = outputs.read_amount(text.strip())
        if 0 < number < math.inf:
            return number * outputs.SECONDS[unit or "s"]
    raise InvalidValue(f"{flag} must be a positive number of seconds, or a time such as 15m or 2h, not {text}.")
