"""This package runs a plan on kernels (Figures 4 to 6), and samples and converts them. It reads and prints nothing.

A kernel is *sliced* when it is cut down to the states at which variables are held, before any step. To *lift* a table
is to scale it up from near underflow, and keep the exponent. A *tape* is a run that keeps every table, and the *pass
back* over it gives the derivatives for the kernels' cells.
"""
