# The columns of the paper's tables. Add one, and `make` fits only that.
extends: base.yaml
specifications:
  homophily: []
  main: [share(caste), log_size]
  probit: {terms: [share(caste), log_size], model: {shocks: normal}}
  intercepts: {terms: [share(caste)], estimate: {network_intercepts: true}}
  upper_bound:
    terms: [share(caste), log_size, outward_support, own_degree]
    estimate: {method: iv, moments: centred_pairs}
