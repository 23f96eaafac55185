"""This package chooses an elimination order and a form for each step, and prices them, from the graph alone.

A *step* sums out one variable. Its *form* is how it holds its district: as a table, or *by head*, as the parameters of
each intrinsic set. The *tariff* has the fixed prices by which plans are compared.
"""
