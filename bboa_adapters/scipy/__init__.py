"""bboa as a method of `scipy.optimize.minimize`. It imports the core, `link` and `values`, and no other adapter."""
