# The paper's two-type design, identified by pair moments.
population:
  types: [{x: 0, share: 0.5}, {x: 1, share: 0.5}]
types: {x: {numeric: true}}
model:
  shocks: normal
  terms: [sender(x), absdiff(x), out_degree, outward_support]
  parameters: {constant: -1, sender(x): 1, absdiff(x): -2, out_degree: 1, outward_support: 1}
estimate: {first_step: frequency}
study:
  sizes: [500]
  replications: 1000
  estimators:
    pairs: {moments: pairs}
