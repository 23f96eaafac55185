# Queries whose estimates, standard errors and kinds of note are pinned in answers.json.
# `numeric` and `formulas` belong to the model. The other keys are keywords of the `function`, which is eid by default.
models:
  back door: ["{age sex site} -> {x OUT}", "x -> OUT"]
  categorical: ["{sex site} -> {x OUT}", "x -> OUT"]
  front door: ["sex -> {x b OUT}", "x -> b -> OUT", "x <-> OUT"]
  numeric front door: ["age -> {x m OUT}", "x -> m -> OUT", "x <-> OUT"]
  mediator: ["age -> {x m OUT}", "x -> {m OUT}", "m -> OUT"]
  binary mediator: ["sex -> {x b OUT}", "x -> {b OUT}", "b -> OUT"]
  napkin: ["sex -> z -> x -> OUT", "sex <-> {x OUT}"]
  sequence: ["age -> {x m OUT}", "x -> {m x2 OUT}", "m -> {x2 OUT}", "x2 -> OUT"]
  dose: ["{age sex} -> {dose OUT}", "dose -> OUT"]
  steep: ["age -> {steep OUT}", "steep -> OUT"]
  instrument: ["sex -> {z OUT}", "z -> x -> OUT", "x <-> OUT"]
  cohort: ["age -> {level[t] died[t]}", "level[t-1] -> level[t] -> {drug[t] lost[t] died[t]}", "drug[t-1] -> {level[t] drug[t]}", "drug[t] -> died[t]"]
queries:
  likelihood: {model: categorical, target: d, do: x}
  likelihood in a survey: {model: front door, target: d, do: x, weights: pw, cluster: clinic, strata: region}
  likelihood with no events: {model: categorical, target: rare, do: x}
  frequencies: {model: categorical, target: y, do: x, given: sex, method: frequencies}
  frequencies of a napkin: {model: napkin, target: d, do: x, method: frequencies}
  frequencies by a subtraction: {model: instrument, target: d, do: z, among: {z: 1}, method: frequencies}
  hidden causes: {model: front door, target: d, do: x, hidden_states: 2}
  regression: {model: back door, target: y, do: x}
  regression with formulas: {model: back door, target: y, do: x, given: sex, formulas: ["y ~ x * sex + spline(age)"]}
  regression in a subgroup: {model: back door, target: d, do: x, given: {sex: 1}}
  regression among the treated: {model: back door, target: y, do: x, among: {x: 1}, weights: pw}
  regression of three states: {model: back door, target: grade, do: x, mean: true, cluster: clinic}
  regression of counts: {model: back door, target: visits, do: x}
  regression with separation: {model: back door, target: rare, do: x}
  regression with poor overlap: {model: steep, target: d, do: steep}
  regression with missing outcomes: {model: back door, target: y_gaps, do: x, missing: available}
  regression of a napkin: {model: napkin, target: y, do: x}
  regression with cuts: {model: steep, target: y, do: steep, cuts: {age: [0]}}
  regression with a bootstrap: {model: back door, target: d, do: x, bootstrap: 20, seed: 1}
  regression through a binary mediator: {function: mediate, model: binary mediator, target: y, do: x, through: b}
  regression through a numeric mediator: {function: mediate, model: mediator, target: d, do: x, through: m, method: regression}
  regression through a numeric front door: {model: numeric front door, target: y, do: x, method: regression}
  regression of two treatments: {model: sequence, target: y, do: [x, x2], method: regression}
  regression of a dose: {model: dose, target: y, do: dose, at: {dose: [1, 2, 6]}, method: regression}
  regression by age: {model: back door, target: y, do: x, given: age, at: {age: [-1, 0, 1]}, method: regression}
  regression of a time: {model: back door, target: {end: 1}, do: x, at: {end: [2, 5]}, mean: true, method: regression}
  regression over waves: {model: cohort, target: {died: 1}, do: drug, method: regression}
  robust: {model: back door, target: y, do: x, method: doubly-robust}
  robust by frequencies: {model: front door, target: d, do: x, method: doubly-robust}
  robust by formulas: {model: back door, target: d, do: x, given: sex, learner: linear}
  robust of a napkin: {model: napkin, target: y, do: x, learner: linear, weights: pw}
  robust with no events: {model: back door, target: rare, do: x, learner: linear}
  robust with poor overlap: {model: steep, target: y, do: steep, learner: linear}
  robust with missing outcomes: {model: back door, target: y_gaps, do: x, missing: available, learner: linear}
  robust under policies: {model: back door, target: y, policies: {all: {x: 1}, some: {x | sex: {sex=0: 0, sex=1: 1}}}, learner: linear}
  robust of a time: {model: back door, target: {end: 2}, do: x, at: {end: [4]}, learner: linear}
  robust chain of a mediator: {function: mediate, model: mediator, target: y, do: x, through: m}
  robust chain of a dose: {model: dose, target: y, do: dose, at: {dose: [1, 2, 3]}}
  robust chain over waves: {model: cohort, target: {died: 1}, do: drug, at: {died: [1]}}
  linear chain of a front door: {model: numeric front door, target: grade, do: x, learner: linear}
  linear chain of two treatments: {model: sequence, target: y, do: [x, x2], learner: linear, cluster: clinic}
  linear chain of a dose: {model: dose, target: d, do: dose, given: sex, at: {dose: [1, 3]}, learner: linear}
  linear chain over waves: {model: cohort, target: {died: 1}, do: drug, learner: linear}
  instrument by two stages: {function: iv, model: instrument, target: y, do: x, method: regression}
  instrument by the robust method: {function: iv, model: instrument, target: y, do: x}
  sensitivity by regression: {function: sensitivity, model: back door, target: d, do: x}
  sensitivity of a mediation: {function: sensitivity, model: mediator, target: y, do: x, through: m, method: regression}
