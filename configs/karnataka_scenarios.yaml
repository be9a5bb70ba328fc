# What if, in village 52. `make karnataka` runs this from the recommended fit.
name: karnataka-scenarios
scenarios:
  caste_blind: {parameters: {same(caste): 0}, hold: mean_degree}
  leavers: {remove: {where: {age: 50+}}}
report:
  labels: {caste_blind: Caste no longer matters, leavers: Those aged 50 or more leave}
