"""Optuna's own cases for samplers."""

import pytest

from bboa_adapters import BBOASampler

cases = pytest.importorskip("optuna.testing.pytest_samplers")


@pytest.mark.slow
class TestBBOASampler(cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase, cases.MultiObjectiveSamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return BBOASampler
