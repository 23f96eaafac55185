"""From an estimate's influence, or its replicates, to standard errors and confidence intervals."""
