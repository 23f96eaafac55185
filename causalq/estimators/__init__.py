"""Estimate kernels from data, and the errors of anything that is computed from them.

An `Estimand` is the quantities of one run of a question, as a function of its kernels. A *conditional* is one
variable's fitted distribution given its Markov pillow, and a *context* is a stratum of the baseline with a state for
each of its other parents. A *readout* is the quantities that one joint table gives. In a derivative, a treatment's axis
is *on the diagonal* if it numbers both the quantities and the table's cells, and *primed* if it numbers only the
quantities. A *part* is the share of a row's units that is in one fold.
"""
