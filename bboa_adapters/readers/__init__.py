"""Spaces as other tuners write them: irace's files, .pcs, and ConfigSpace's objects, JSON and YAML."""
