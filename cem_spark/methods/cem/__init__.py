"""Constrained-EM (Papanastasiou and Giovanidis, 2021). Begin with `fit`, then read `em`."""
