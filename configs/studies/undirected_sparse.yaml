# Sparse undirected networks, in which even pair moments need thousands of people.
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
  terms: [sender(x), absdiff(x), support]
  parameters: {constant: -1.5, sender(x): 0.2, absdiff(x): -1.5, support: 100}
study:
  sizes: [1000, 4000]
  replications: 500
  estimators:
    pairs: {moments: pairs}
