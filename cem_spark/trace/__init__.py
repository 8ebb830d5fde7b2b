"""Canonical rows to the paper's input: cleaned episodes, numbered users, and their counts."""
