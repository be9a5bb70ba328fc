# The paper's Monte Carlo table. NOT IDENTIFIED: five parameters, four link probabilities.
# Each search starts at the truth and moves as little as it can, so small errors prove nothing.
population:
  types: [{x: 0, share: 0.5}, {x: 1, share: 0.5}]
types: {x: {numeric: true}}
model:
  shocks: normal
  terms: [sender(x), absdiff(x), out_degree, outward_support]
  parameters: {constant: -1, sender(x): 1, absdiff(x): -2, out_degree: 1, outward_support: 1}
estimate: {first_step: frequency, start: truth, allow_unidentified: true}
study:
  sizes: [10, 25, 50, 100, 250, 500]
  replications: 100
  estimators:
    case_i: {probabilities: finite}
    case_ii: {probabilities: finite, instrument: limit}
    case_iii: {probabilities: limit}
report:
  labels: {case_i: Case (i), case_ii: Case (ii), case_iii: Case (iii)}
