# What would change in all the villages together, without friends in common and with them at their upper bound.
from: {run: runs/fits, specification: [main, upper_bound]}
scenarios:
  caste_blind: {parameters: {same(caste): 0, share(caste): 0}, hold: mean_degree}
