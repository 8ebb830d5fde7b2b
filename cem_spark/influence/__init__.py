"""Who matters, which groups there are, and why an edge was inferred."""
