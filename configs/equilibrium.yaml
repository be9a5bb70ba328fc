# The game of the paper's Monte Carlo study, with 25 people of each type.
population:
  types: [{x: 0, count: 25}, {x: 1, count: 25}]
types: {x: {numeric: true}}
model:
  shocks: normal
  terms: [sender(x), absdiff(x), out_degree, outward_support]
  parameters: {constant: -1, sender(x): 1, absdiff(x): -2, out_degree: 1, outward_support: 1}
equilibrium:
  probabilities: finite  # or population
