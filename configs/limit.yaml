# The limit of the paper's Monte Carlo game, and the finite game's distance from it.
population:
  types: [{x: 0, share: 0.5}, {x: 1, share: 0.5}]
types: {x: {numeric: true}}
model:
  shocks: normal
  terms: [sender(x), absdiff(x), out_degree, outward_support]
  parameters: {constant: -1, sender(x): 1, absdiff(x): -2, out_degree: 1, outward_support: 1}
limit:
  sizes: [10, 24, 50, 100, 250, 500]
