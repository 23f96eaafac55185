"""From counts to maximum-likelihood q, and to the uncertainty of an effect."""
