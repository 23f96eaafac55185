# Figure 2(b) of Shpitser, Richardson and Robins (UAI 2011): a chain of bidirected
# edges, the latent projection of figure2a.yaml. Each stretch of the chain is a head,
# so k nodes have k(k+1)/2 parameters:
#
#   causalq params models/figure2b.yaml
#
# The numbers are invented: they come from a DAG with hidden nodes, rounded.
causalq: 1
name: Bidirected chain
edges:
  - y1 <-> y2 <-> y3 <-> y4
q:
  y1: 0.771
  y2: 0.648
  y1, y2: 0.494
  y3: 0.542
  y2, y3: 0.371
  y1, y2, y3: 0.283
  y4: 0.397
  y3, y4: 0.215
  y2, y3, y4: 0.147
  y1, y2, y3, y4: 0.112
