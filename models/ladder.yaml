# Figure 7(a) of Shpitser, Richardson and Robins (UAI 2011): 9 heads and 23
# parameters, where a full table has 31. Section 5.5 asks for P(x5 | do(x3)), which
# needs only the tables 'x4 | x3' and 'x5 | x4':
#
#   causalq eid models/ladder.yaml --do x3 --target x5
#
# The numbers are invented: they come from a DAG with hidden nodes, rounded.
causalq: 1
name: Ladder
edges:
  - x1 -> x2 -> x3 -> x4 -> x5
  - x1 <-> x3 <-> x5
  - x2 <-> x4
q:
  x1: 0.224
  x2 | x1: [0.138, 0.818]
  x3 | x2: [0.414, 0.381]
  x1, x3 | x2: [0.091, 0.084]
  x4 | x3: [0.211, 0.759]
  x2, x4 | x1, x3: [0.033, 0.104, 0.154, 0.621]
  x5 | x4: [0.277, 0.872]
  x3, x5 | x2, x4: [0.106, 0.361, 0.131, 0.332]
  x1, x3, x5 | x2, x4: [0.023, 0.08, 0.029, 0.073]
