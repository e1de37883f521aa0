"""One search starts under scipy, goes on in an Optuna study and ends in skopt's ask and tell.

It chooses the teeth of four gears so that their ratio is as near as possible to 1/6.931 (Sandgren's gear train).
"""

import optuna
from scipy.optimize import minimize

from bboa_adapters import BBOASampler, Optimizer, bboa_method

TEETH = [(12, 60)] * 4
paid_for = []


def ratio_error(teeth):
    a, b, c, d = map(int, teeth)
    paid_for.append((a, b, c, d))
    return abs(1 / 6.931 - a * b / (c * d))


def report(host):
    result = res.solver.result()
    print(f"After {host:7} {result.nfev:3} evaluations, error {result.fun:.1e} with {result.x} teeth")


res = minimize(ratio_error, [30, 30, 30, 30], method=bboa_method, bounds=TEETH, options={"maxfev": 20, "seed": 0})
report("scipy:")

optuna.logging.set_verbosity(optuna.logging.WARNING)
sampler = BBOASampler(solver=res.solver)
study = optuna.create_study(sampler=sampler)
study.optimize(lambda trial: ratio_error([trial.suggest_int(gear, 12, 60) for gear in "abcd"]), n_trials=80)
report("Optuna:")

opt = Optimizer(TEETH, solver=sampler.solver)
for _ in range(200):
    x = opt.ask()
    opt.tell(x, ratio_error(x))
report("skopt:")

print(f"Points paid for twice: {len(paid_for) - len(set(paid_for))}")
print(f"All three share one set of {len(opt.directions)} directions: {opt.directions is res.directions}")
