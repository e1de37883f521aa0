"""One module for each command of `python -m bboa.benchmark`. Each returns its summary, as Markdown."""
