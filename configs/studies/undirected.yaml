# Undirected networks, estimated from links alone.
population:
  directed: false
  types: [{x: 0, count: 60}, {x: 0.25, count: 60}, {x: 0.5, count: 60}, {x: 0.75, count: 60}, {x: 1, count: 60}]
types: {x: {numeric: true}}
model:
  shocks: normal
  terms: [sender(x), absdiff(x), degree, support]
  parameters: {constant: -0.6, sender(x): 1, absdiff(x): -1.5, degree: 0.5, support: 1}
study:
  replications: 500
  estimators:
    links: {}
    pairs: {moments: pairs}
