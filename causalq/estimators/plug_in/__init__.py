"""Frequencies and regressions: estimate each variable given those before it, and average over the rows' baselines."""
