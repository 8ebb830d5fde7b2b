"""Edge lists and follow lists: reading them, whether they are whole, and their direction."""
