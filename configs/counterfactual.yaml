# The village without homophily in caste:
#   netgame estimate configs/weak.yaml --out runs/village
#   netgame equilibrium configs/counterfactual.yaml --from runs/village --specification pairs
model:
  parameters: {same(caste): 0}
equilibrium:
  probabilities: population
