"""The timed model, which is ours and not the paper's. docs/method.md states it."""
