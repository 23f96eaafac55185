"""From rows to an estimate. A back end, `tables` or `chain`, gives each row a term, and one estimator averages."""
