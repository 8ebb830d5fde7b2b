"""Ordered pairs, pruned constraints and their blocks."""
