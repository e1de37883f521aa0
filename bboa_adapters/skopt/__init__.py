"""bboa in the form of scikit-optimize's classes. It imports the core, `link` and `values`, and no other adapter."""
