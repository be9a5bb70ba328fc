# Undirected networks, estimated from links alone.
population:
  directed: false
  types:
    - {x: 0, count: 200}
    - {x: 0.25, count: 200}
    - {x: 0.5, count: 200}
    - {x: 0.75, count: 200}
    - {x: 1, count: 200}
types: {x: {numeric: true}}
model:
  shocks: normal
  terms: [sender(x), absdiff(x), degree, support]
  parameters: {constant: 0.2, sender(x): 0.5, absdiff(x): -2, degree: 0.5, support: 1}
study:
  sizes: [1000, 4000]
  replications: 500
  estimators:
    links: {}
    pairs: {moments: pairs}
