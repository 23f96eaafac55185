"""The maximum-likelihood q of a district, from its counts."""
