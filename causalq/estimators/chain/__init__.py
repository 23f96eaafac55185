"""Nested regressions, for an effect with a measured number where a table would need states.

To sum a variable out of a function is to take a conditional mean, and a regression does that with no table and no
density. So go backwards from the target: regress what you have on the variables still in play, and evaluate the fit
with the treatments as they are set. For two treatments in sequence, that is

    E(y | do(a, b)) = E[ E[ E[y | c, a, l, b] | c, a ] ]

(Bang and Robins, Biometrics 61, 2005). The doubly robust method adds each step's residuals, weighted by the ratio of
its inputs' density in the regime to that in the data.
"""
