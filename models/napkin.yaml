# The napkin graph (Pearl and Mackenzie, The Book of Why, 2018). It has no back-door
# or front-door set, and yet the effect is identifiable:
#
#   causalq check models/napkin.yaml --do x --target y
#
# The numbers are invented: they come from a DAG with hidden nodes, rounded.
causalq: 1
name: Napkin
edges:
  - w -> z -> x -> y
  - w <-> x
  - w <-> y
q:
  w: 0.285
  z | w: [0.453, 0.341]
  x | z: [0.455, 0.527]
  w, x | z: [0.131, 0.154]
  y | x: [0.839, 0.131]
  w, y | z, x: [0.234, 0.037, 0.236, 0.036]
