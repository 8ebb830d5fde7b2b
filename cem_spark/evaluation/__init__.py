"""Feasibility, graph statistics and accuracy of any graph."""
