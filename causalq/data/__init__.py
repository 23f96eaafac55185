"""This package turns data files into counts of states. Only the commands that read data import it, and polars.

A *study* is the data with their options, and a *sample* is the data once read. Its *account* says how many rows were
used or left out, and why. A *tally* counts the distinct cells of some variables. A *coding* is what a file says of a
column: its categories, their order and their labels. A *draw* is what a survey sampled independently within a stratum:
a cluster, or else a unit. A numeric outcome's two *anchors* are its mean and one standard deviation above it; the
engine carries its mean as a probability over those.
"""
