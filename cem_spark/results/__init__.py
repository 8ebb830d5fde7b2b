"""The result folder, its lease, and what is read or exported from it."""
