"""Multiple imputation that agrees with the analysis (Bartlett, Seaman, White and Carpenter, SMMR 24, 2015).

`plan` says what is imputed from what, and refuses what cannot be. `models` has each variable's regression, and
`sampler` draws the completed copies. `pipeline.pooling` estimates from each, and pools by Rubin's rules.
"""
