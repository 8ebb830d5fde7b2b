"""Learning from a few known follow lists. docs/known.md states the method."""
