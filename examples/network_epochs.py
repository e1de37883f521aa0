"""Tune a neural network from scikit-learn within a budget of epochs.

With a `Fidelity`, most settings get a few epochs, and only the promising ones get all. A network that is asked for
more goes on from its checkpoint, and so tells only the added epochs as its cost.
"""

from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

import bboa

EPOCHS, BUDGET = [1, 3, 9, 27], 400
SPACE = {
    "units": bboa.Integer(4, 128, log=True),
    "batch_size": bboa.Ordinal([32, 64, 128, 256]),
    "learning_rate_init": bboa.Real(1e-4, 1, log=True),
    "alpha": bboa.Real(1e-6, 1, log=True),
    "activation": bboa.Categorical(["relu", "tanh", "logistic"]),
    "epochs": bboa.Fidelity(EPOCHS),
}

images, digits = load_digits(return_X_y=True)
train_x, rest_x, train_y, rest_y = train_test_split(images / 16, digits, train_size=0.5, random_state=0)
tune_x, test_x, tune_y, test_y = train_test_split(rest_x, rest_y, train_size=0.5, random_state=0)
checkpoints = {}


def network_for(x):
    """A new one, or the one that this setting has trained so far."""
    settings = {name: value for name, value in x.items() if name != "epochs"}
    key = tuple(settings.items())
    if key not in checkpoints:
        checkpoints[key] = MLPClassifier([settings.pop("units")], random_state=0, **settings)
    return checkpoints[key]


def loss(x):
    network = network_for(x)
    added = x["epochs"] - len(getattr(network, "loss_curve_", []))
    for _ in range(added):
        network.partial_fit(train_x, train_y, classes=range(10))
    return bboa.Outcome(log_loss(tune_y, network.predict_proba(tune_x), labels=range(10)), cost=added)


result = bboa.minimize(loss, SPACE, max_cost=BUDGET, seed=0)
reached = [estimate.fidelity for estimate in result.estimates]
print(f"{result.cost:.0f} epochs tried {len(reached)} settings. Training each in full allows {BUDGET // EPOCHS[-1]}.")
for epochs in EPOCHS:
    print(f"  {reached.count(epochs):3} got as far as epoch {epochs}")
print(f"The best has a loss of {result.fun:.3f} after {result.fidelity} epochs: {result.x}")
print(f"It reads {network_for(result.x).score(test_x, test_y):.1%} of the digits that played no part in the search.")
