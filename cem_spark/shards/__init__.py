"""How followers reach the cores: the work, the plan, and the prefixes that each shard gets."""
