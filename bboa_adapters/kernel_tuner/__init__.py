"""bboa as a strategy of Kernel Tuner. It imports the core, `link` and `values`, and no other adapter."""
