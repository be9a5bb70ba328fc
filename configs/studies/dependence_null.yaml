# Returned links and unequal people among 400 simulated people, without a value of friends in common.
data:
  nodes: ../../data/hamlet/larger.parquet
types:
  group: {}
  wealth: {numeric: true}
pairs:
  distance: {between: [east, north], transform: log1p}
model:
  scale: count
  dependence: [trait, pair]
  terms: [same(group), receiver(wealth), absdiff(wealth), pair(distance), outward_support, own_degree]
  parameters:
    constant: -1.25
    same(group): 0.8
    receiver(wealth): 0.25
    absdiff(wealth): -0.3
    pair(distance): -1.2
    outward_support: 0
    own_degree: 0
    trait(sender): 0.2
    trait(receiver): 0.25
    corr(pair): 0.6
estimate: {draws: 200}
study: {replications: 160}
