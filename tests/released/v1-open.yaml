causalq: 1
description: Maximum-likelihood fit to 5 units
variables:
  a: [0, 1]
  b: [0, 1]
  c: [0, 1]
edges:
  - a -> c
  - b -> c
q:
  a: 0.6
  b: 0.8
  c | a, b:
    a=0, b=0: 0.5
    a=0, b=1: 1.0
    a=1, b=0: 0.5
    a=1, b=1: 0.5
open:
  c | a, b:
    a=1, b=1: 0.5893310388475266
