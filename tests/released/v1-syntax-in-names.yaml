causalq: 1
variables: ['d [latent]', 'dag {', 'a;b', '{x y}', 'c #1', 'e;']
edges:
  - 'd [latent] -> e;'
  - 'dag { -> a;b'
  - 'a;b -> {x y}'
  - '{x y} -> c #1'
  - 'd [latent] <-> c #1'
positions:
  'a;b': [0.0, 1.0]
  'a;b -> {x y}': [2.0, 3.0]
