# Variables with more than two states. A head leaves out its last state, so
# 'dose | age' has a row for each age and a column for none and for low.
#
#   causalq eid models/dose.yaml --do dose --target outcome=better
#
# The graph is our own example.
# The numbers are invented: they come from a DAG with hidden nodes, rounded.
causalq: 1
name: Dose and response
variables:
  age: [young, old]
  dose: [none, low, high]
  level: [low, high]
  outcome: [worse, same, better]
edges:
  - age -> dose -> level -> outcome
  - age -> outcome
  - dose <-> outcome
q:
  age: 0.52
  dose | age: [[0.171, 0.517], [0.53, 0.21]]
  level | dose: [0.18, 0.799, 0.491]
  outcome | age, level: [[0.332, 0.179], [0.386, 0.214], [0.658, 0.087], [0.445, 0.27]]
  dose, outcome | age, level:
    age=young, level=low: [0.07, 0.043, 0.142, 0.065]
    age=young, level=high: [0.053, 0.053, 0.228, 0.075]
    age=old, level=low: [0.369, 0.046, 0.093, 0.019]
    age=old, level=high: [0.25, 0.153, 0.063, 0.036]
