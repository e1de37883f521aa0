"""The published methods. They import what the strategies share, and nothing of `auto`."""
