# The Verma graph (Verma and Pearl, UAI 1990). No two variables are independent given
# any others, and yet the graph constrains the data: P(x4 | do(x1, x3)) does not depend
# on x1. That is why the table of x4 has the tail x3 alone.
#
#   causalq eid models/verma.yaml --do x1,x3 --target x4
#
# The numbers are invented: they come from a DAG with hidden nodes, rounded.
causalq: 1
name: Verma
edges:
  - x1 -> x2 -> x3 -> x4
  - x1 -> x3
  - x2 <-> x4
q:
  x1: 0.387
  x2 | x1: [0.233, 0.636]
  x3 | x1, x2: [0.617, 0.15, 0.267, 0.465]
  x4 | x3: [0.861, 0.144]
  x2, x4 | x1, x3: [0.201, 0.032, 0.546, 0.095]
