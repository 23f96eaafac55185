# Figure 2(a) of Shpitser, Richardson and Robins (UAI 2011): a DAG with hidden nodes,
# given by its conditional probability tables. Commands work on its latent projection,
# which is the graph of figure2b.yaml:
#
#   causalq eid models/figure2a.yaml --target y3 --given y2
#
# The numbers are invented.
causalq: 1
name: Chain of hidden causes
edges:
  - y1 <- x1 -> y2 <- x2 -> y3 <- x3 -> y4 <- x4
latent: [x1, x2, x3, x4]
cpt:                      # a row for each state of the parents, the last varying fastest
  x1: [0.6, 0.4]
  x2: [0.5, 0.5]
  x3: [0.7, 0.3]
  x4: [0.4, 0.6]
  y1 | x1: [[0.9, 0.1], [0.2, 0.8]]
  y2 | x1, x2: [[0.9, 0.1], [0.4, 0.6], [0.5, 0.5], [0.1, 0.9]]
  y3 | x2, x3: [[0.8, 0.2], [0.5, 0.5], [0.3, 0.7], [0.1, 0.9]]
  y4 | x3, x4: [[0.7, 0.3], [0.6, 0.4], [0.4, 0.6], [0.2, 0.8]]
