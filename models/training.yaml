# A course helps people into a job, partly by raising their skill. Schooling bears on
# all three. The numbers are invented.
#
#   causalq mediate models/training.yaml --do course --through skill --target job
#   causalq eid models/training.yaml --do course --target job --among course=yes
causalq: 1
name: Job training
variables:
  schooling: [short, long]
  course: [no, yes]
  skill: [low, high]
  job: [no, yes]
edges:
  - schooling -> course -> skill -> job
  - schooling -> skill
  - schooling -> job
  - course -> job
cpt:
  schooling: [0.6, 0.4]
  course | schooling: [[0.4, 0.6], [0.8, 0.2]]
  skill | schooling, course: [[0.8, 0.2], [0.4, 0.6], [0.4, 0.6], [0.3, 0.7]]
  job | schooling, course, skill:
    [[0.8, 0.2], [0.5, 0.5], [0.7, 0.3], [0.4, 0.6], [0.5, 0.5], [0.2, 0.8], [0.5, 0.5], [0.2, 0.8]]
