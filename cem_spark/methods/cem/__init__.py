"""Constrained-EM (Papanastasiou and Giovanidis, 2021). Begin with `fit`, then read `em`.

Equations are numbered as in the paper, arXiv 2109.11642.
"""
