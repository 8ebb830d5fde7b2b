"""A trace and a graph in; figures, users and communities out."""
