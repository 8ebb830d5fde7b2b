"""Whole processes, measured side by side: `make bench`."""
