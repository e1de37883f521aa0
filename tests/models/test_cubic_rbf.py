import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from bboa.models.rbf import CubicRBF

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("shape", [(40,), (40, 3)])
def test_it_is_scipys_cubic_model(shape):
    rng = np.random.default_rng(0)
    points, values, others = 1e6 + rng.random((40, 4)), rng.normal(size=shape), 1e6 + rng.random((9, 4))
    expected = RBFInterpolator(points, values, kernel="cubic")(others)
    assert CubicRBF(points, values)(others) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("points", "values", "expected"),
    [
        ([[1, 2]], [5], [5]),
        ([[1, 2], [1, 2]], [4, 6], [5, 5]),
        ([[0, 0], [1, 1], [2, 2], [3, 3]], [0, 1, 4, 9], [0, 1, 4, 9]),
        ([[0, 0, 0, 0], [1, 2, 3, 4]], [7, 3], [7, 3]),
        ([[0], [1], [2]], [3, 3, 3], [3, 3, 3]),
        ([[0], [1], [2]], [1e300, -1e300, 1e300], [1e300, -1e300, 1e300]),
    ],
)
def test_degenerate_points_are_fitted(points, values, expected):
    points = np.array(points, float)
    model = CubicRBF(points, np.array(values, float))
    assert model(points) == pytest.approx(expected, rel=1e-4, abs=1e-6)
    assert np.isfinite(model(points + 1e12)).all()
