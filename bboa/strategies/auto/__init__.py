"""The default strategy: BBOA with models in front of it. It imports what the strategies share, not `published`."""
