"""The result folder, its claim, and what is read or exported from it."""
