"""A module for each screen. Each reads a form, calls an action, and fills in a template."""
