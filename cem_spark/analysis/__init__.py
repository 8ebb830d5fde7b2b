"""A trace and a graph in; figures, parents, users and communities out."""
