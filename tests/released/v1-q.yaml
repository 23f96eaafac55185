causalq: 1
name: Every section
description: Saved by causalq 0.1.0
variables:
  a,b: ['no', '>=7.5']
  z: [x, y, z]
  w: [0, 1]
  y: [0, 1]
edges:
  - '"a,b" -> y'
  - w -> y
  - z <-> y
fixed: [w]
query:
  do: ['a,b']
  target: [y]
positions:
  y: [1.0, 2.0]
  w -> y: [0.5, 0.5]
q:
  '"a,b"': 0.25
  z: [0.4, 0.35]
  'y | "a,b", w':
    '"a,b"=no, w=0': 0.8
    '"a,b"=no, w=1': 0.7
    '"a,b"=>=7.5, w=0': 0.4
    '"a,b"=>=7.5, w=1': 0.2
  'z, y | "a,b", w':
    '"a,b"=no, w=0': [0.30000000000000004, 0.2750000000000001]
    '"a,b"=no, w=1': [0.26, 0.24]
    '"a,b"=>=7.5, w=0': [0.14, 0.135]
    '"a,b"=>=7.5, w=1': [0.04000000000000001, 0.06]
