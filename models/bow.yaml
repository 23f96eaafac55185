# Figure 1(b) of Shpitser, Richardson and Robins (UAI 2011): the smallest graph
# whose effect is not identifiable. This prints the hedge:
#
#   causalq check models/bow.yaml --do x --target y
#
# The numbers are invented: they come from a DAG with hidden nodes, rounded.
causalq: 1
name: Bow
edges:
  - x -> y
  - x <-> y
q:
  x: 0.317
  y | x: [0.162, 0.738]
