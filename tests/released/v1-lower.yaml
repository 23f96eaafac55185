causalq: 1
name: Witness, lower end
description: 'Attains the lower bound on the difference in P(y=1 | do(x)). Remove ''latent'' to see it with eid'
variables:
  hidden_1: [0, 1]
  x: [0, 1]
  y: [0, 1]
edges:
  - hidden_1 -> x
  - hidden_1 -> y
  - x -> y
latent: [hidden_1]
query:
  do: [x]
  target: [y]
cpt:
  hidden_1: [0.5, 0.5]
  x | hidden_1:
    hidden_1=0: [1.0, 0.0]
    hidden_1=1: [0.0, 1.0]
  y | hidden_1, x:
    hidden_1=0, x=0: [1.0, 0.0]
    hidden_1=0, x=1: [1.0, 0.0]
    hidden_1=1, x=0: [0.0, 1.0]
    hidden_1=1, x=1: [0.0, 1.0]
