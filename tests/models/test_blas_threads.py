import sys
import time

import pytest
from threadpoolctl import ThreadpoolController

import bboa
from bboa.models import threads


@pytest.mark.parametrize("with_threadpoolctl", [True, False])
def test_models_use_one_thread_and_the_objective_keeps_the_users_setting(monkeypatch, request, with_threadpoolctl):
    threads._libraries()  # loads scipy's BLAS
    blas = ThreadpoolController().select(user_api="blas")
    if not with_threadpoolctl:
        if sys.platform == "win32" or {library.internal_api for library in blas.lib_controllers} != {"openblas"}:
            pytest.skip("this BLAS can be steered only by threadpoolctl")
        monkeypatch.setitem(sys.modules, "threadpoolctl", None)
    threads._libraries.cache_clear()
    request.addfinalizer(threads._libraries.cache_clear)

    def counts():
        return {library.num_threads for library in blas.lib_controllers}

    seen = set()
    with blas.limit(limits=2):
        with threads.one_blas_thread:
            assert counts() == {1}
        bboa.minimize(lambda x: seen.update(counts()) or x[0], [(0, 99)] * 2, maxfev=15)
    assert seen == {2}


def test_an_objective_on_another_thread_keeps_the_users_setting():
    threads._libraries()
    blas, seen = ThreadpoolController().select(user_api="blas"), set()

    def objective(x):
        for _ in range(5):
            seen.update(library.num_threads for library in blas.lib_controllers)
            time.sleep(0.001)
        return sum(x)

    with blas.limit(limits=2):
        bboa.minimize(objective, [(0, 99)] * 4, maxfev=40, workers=3)
        objective([])
    assert seen == {2}
