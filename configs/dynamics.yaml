# A game with three equilibria. `netgame equilibrium` lists them, and `netgame simulate` lets links adjust.
population: {n: 40}
model:
  terms: [reciprocity]
  parameters: {constant: -3, reciprocity: 6}
simulate:
  dynamics: {process: sequential, starts: [0.05, 0.4, 0.6, 0.95]}  # or simultaneous
