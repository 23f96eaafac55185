# Real numbers: the maximum-likelihood fit to 1,676 men of the Wisconsin Longitudinal
# Study, as used by Evans and Richardson, Bernoulli 25(2), 2019. In each variable 1 is yes:
#
#   X  family income in 1957 above $5,000     M  drafted
#   E  education beyond high school           Y  income in 1992 above $37,000
#
# The sixteen counts are in wisconsin.csv.
#
#   causalq eid models/wisconsin.yaml --do M --target Y
causalq: 1
name: Wisconsin Longitudinal Study
edges:
  - X -> E -> M -> Y
  - X -> Y
  - E <-> Y
q:
  X: 0.4666
  E | X: [0.6330, 0.4150]
  M | E: [0.8222, 0.9074]
  Y | X, M: [0.4952, 0.5292, 0.3548, 0.4244]
  E, Y | X, M: [0.3785, 0.3647, 0.2162, 0.2209]
