"""The back end of nested regressions, for an effect with a numeric variable where a table would need states.

To sum a variable out of a function is to take a conditional mean, and a regression does that with no table and no
density. So go backwards from the outcome: regress what you have on the variables still in play, and evaluate the fit
with the treatments as they are set. For two treatments in sequence, that is

    E(y | do(a, b)) = E[ E[ E[y | c, a, l, b] | c, a ] ]

(Bang and Robins, Biometrics 61, 2005). With Q_k for the fit of step k, a row's doubly robust term is

    Q_1 + sum over k of w_k (Q_(k+1) - Q_k),

where the last Q is the outcome, and w_k is the density of the step's inputs in the regime over that in the data. In the
example, w_1 = 1{A = a} / e(a | c), and w_2 = w_1 1{B = b} / e(b | c, a, l).

`plan` lists the steps and `formulas` their terms. A `course` sets the treatments, `backward` fits each Q, and `forward`
each w. `back_end` puts those together as `rows.terms.RowTerms`.

A *slot* is a variable in one world: natural, as it is set, or at a second value that is set for mediators. A slot is
*carried* while it is still needed and its column holds another; there is then a regression for each of its states. A
step's *frontier* is the variables that are still in play.
"""
