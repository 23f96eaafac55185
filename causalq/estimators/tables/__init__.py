"""The back end that multiplies out the fitted distribution of each variable, at each row's covariates."""
