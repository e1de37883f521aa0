"""bboa as an Optuna sampler. It imports the core, `link` and `values`, and no other adapter."""
