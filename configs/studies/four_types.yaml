# The paper's design with four types, which identifies it. No search is told the truth.
population:
  types:
    - {x: 0, count: 60}
    - {x: 0.3333333333, count: 60}
    - {x: 0.6666666667, count: 60}
    - {x: 1, count: 60}
types: {x: {numeric: true}}
model:
  shocks: normal
  terms: [sender(x), absdiff(x), out_degree, outward_support]
  parameters: {constant: -1, sender(x): 1, absdiff(x): -2, out_degree: 1, outward_support: 1}
estimate: {first_step: frequency}
study:
  sizes: [240]
  replications: 1000
  estimators:
    case_i: {probabilities: finite}
    case_ii: {probabilities: finite, instrument: limit}
    case_iii: {probabilities: limit}
    population: {}
    sender: {probabilities: finite, variance: sender}
    dyadic: {probabilities: finite, variance: dyadic}
report:
  labels: {case_i: Case (i), case_ii: Case (ii), case_iii: Case (iii)}
