causalq: 1
variables:
  age: numeric
  bmi:
    cuts: [25, 30]
  quit: ['no', 'yes']
  gain: numeric
edges:
  - age -> quit
  - age -> gain
  - bmi -> quit
  - bmi -> gain
  - quit -> gain
regressions:
  - gain ~ quit + bmi + age + age^2 + quit:age
