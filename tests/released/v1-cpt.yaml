causalq: 1
name: Every section
description: Saved by causalq 0.1.0
variables:
  a,b: ['no', '>=7.5']
  u: [0, 1]
  z: [x, y, z]
  w: [0, 1]
  y: [0, 1]
edges:
  - '"a,b" -> y'
  - u -> z
  - u -> y
  - w -> y
latent: [u]
fixed: [w]
query:
  do: ['a,b']
  target: [y]
positions:
  y: [1.0, 2.0]
  w -> y: [0.5, 0.5]
cpt:
  '"a,b"': [0.25, 0.75]
  u: [0.5, 0.5]
  z | u:
    u=0: [0.2, 0.3, 0.5]
    u=1: [0.6, 0.4, 0.0]
  'y | "a,b", u, w':
    '"a,b"=no, u=0, w=0': [0.9, 0.1]
    '"a,b"=no, u=0, w=1': [0.8, 0.2]
    '"a,b"=no, u=1, w=0': [0.7, 0.3]
    '"a,b"=no, u=1, w=1': [0.6, 0.4]
    '"a,b"=>=7.5, u=0, w=0': [0.5, 0.5]
    '"a,b"=>=7.5, u=0, w=1': [0.4, 0.6]
    '"a,b"=>=7.5, u=1, w=0': [0.3, 0.7]
    '"a,b"=>=7.5, u=1, w=1': [1.0e-18, 1.0]
