"""This package fits the q of a district to its counts, by maximum likelihood.

A *ridge* is a set of equally good fits, along the likelihood's flat directions. A quantity that *drifts* along it is
undefined. The *second fit* is another point of the ridge, and the *probe* is the fit at which drift is looked for. The
*smoothed fit* has up to half a count in each empty cell, and standard errors are taken there.
"""
