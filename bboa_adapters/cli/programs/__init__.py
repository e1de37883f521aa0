"""An external program as the objective: its command, its processes and its output."""
