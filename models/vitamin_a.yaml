# Real numbers: a trial of vitamin A in northern Sumatra, in which a fifth of the children
# who were assigned to it did not get it. The counts, in vitamin_a.csv, are from Sommer and
# Zeger, Statistics in Medicine 10, 1991, as used by Balke and Pearl, JASA 92, 1997.
#
#   assigned  the child's village was assigned to vitamin A
#   taken     the child got it
#   survived  the child was alive a year later
#
#   causalq bounds models/vitamin_a.yaml --data models/vitamin_a.csv --count children
causalq: 1
name: Vitamin A trial
variables:
  assigned: [no, yes]
  taken: [no, yes]
  survived: [no, yes]
edges:
  - assigned -> taken -> survived
  - taken <-> survived
query:
  do: [taken]
  target: [survived]
