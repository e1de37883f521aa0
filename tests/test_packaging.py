import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
WITHOUT_EXTRAS = """
import sys
from importlib.machinery import PathFinder

class OnlyNumpyAndScipy(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        if name in {"optuna", "skopt", "sklearn", "matplotlib", "distributed", "tqdm", "threadpoolctl", "openpyxl"}:
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, OnlyNumpyAndScipy)
sys.path.insert(0, "unpacked")
import bboa, bboa.benchmark, bboa.plots, bboa_adapters
from scipy.optimize import minimize

assert "unpacked" in bboa.__file__
assert len(bboa.benchmark.box_problems()) == 61
res = minimize(lambda x: abs(x - 3).sum(), [0, 0], method=bboa_adapters.bboa_method, options={"maxfev": 60, "seed": 0})
assert res.fun == 0
uses = {"optuna": lambda: bboa_adapters.BBOASampler(), "skopt": lambda: bboa_adapters.Optimizer([(0, 1)])}
for extra, use in {**uses, "plots": lambda: bboa.plots.convergence(res)}.items():
    try:
        use()
    except ImportError as error:
        print(error)
"""


@pytest.mark.slow
def test_the_wheel_works_outside_the_checkout_with_numpy_and_scipy_alone(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"bboa/py.typed", "bboa_adapters/py.typed"} <= set(wheel.namelist())
        wheel.extractall(tmp_path / "unpacked")
    done = subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not [path for path in (tmp_path / "unpacked").rglob("*") if "experiments" in path.name]
    assert all(f"pip install {name}\n" in done.stdout for name in ("optuna", "scikit-optimize", "matplotlib"))
