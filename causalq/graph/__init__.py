"""This package holds mixed graphs and what can be read off them without numbers.

A *spouse* is a node at the other end of a bidirected edge. *Effort* is a budget for a search, counted in visits to
nodes, so that no result depends on a clock.
"""
