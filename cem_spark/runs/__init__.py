"""The result folder, its claim and its checkpoints."""
