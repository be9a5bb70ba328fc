# Twenty networks with one set of parameters.
population:
  types:
    - {x: 0, count: 30}
    - {x: 0.3333333333, count: 30}
    - {x: 0.6666666667, count: 30}
    - {x: 1, count: 30}
types: {x: {numeric: true}}
model:
  shocks: normal
  terms: [sender(x), absdiff(x), out_degree, outward_support]
  parameters: {constant: -1, sender(x): 1, absdiff(x): -2, out_degree: 1, outward_support: 1}
estimate: {first_step: frequency}
simulate: {networks: 20}
study:
  replications: 500
  estimators:
    plain: {}
    iv: {method: iv}
    corrected: {bias_correction: true}
    clustered: {bias_correction: true, variance: network}
