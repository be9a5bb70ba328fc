# What if, in the simulated hamlet: netgame equilibrium configs/scenarios.yaml --from RUN, with a fit of hamlet.yaml.
name: what-if
scenarios:  # Each starts from the fit.
  group_blind: {parameters: {same(group): 0}, hold: mean_degree}
  road: {shift: {pair(distance): 0.1}}
  settled: {people: [{where: {group: herders}, set: {group: farmers}}]}
  leavers: {remove: {ids: [1, 2, 3, 4, 5]}}
