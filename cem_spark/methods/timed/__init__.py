"""The timed model, which is ours and not the paper's. docs/timed.md states it."""
