"""Canonical rows to episodes, and episodes to shards of followers."""
