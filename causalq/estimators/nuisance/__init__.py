"""Fit one variable given its inputs: by frequencies, by a formula, or by a learner with cross-fitting."""
