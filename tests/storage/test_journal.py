import random

import pytest

from bboa.storage.journal import delta, patched


@pytest.mark.parametrize("seed", range(5))
def test_a_delta_gives_back_the_new_pieces_and_grows_only_with_the_edits(seed):
    rng = random.Random(seed)
    old = [piece for k in range(500) for piece in (str(k), rng.choice(["", "0,1"]))]
    for edits in range(20):
        new = list(old)
        for _ in range(edits):
            start = rng.randrange(len(new))
            new[start : start + rng.randrange(3)] = rng.choices(["", "0,1", "new", "7"], k=rng.randrange(3))
        steps = delta(old, new)
        assert patched(old, steps) == new
        assert len(steps) <= 1 + 5 * edits
    assert (patched([], delta([], old)), delta(old, [])) == (old, [])
