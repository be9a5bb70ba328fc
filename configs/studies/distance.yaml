# The simulated hamlet's 200 people, with distance and wealth, and a value of friends in common.
data:
  nodes: ../../data/hamlet/nodes.parquet
types:
  group: {}
  wealth: {numeric: true}
pairs:
  distance: {between: [east, north], transform: log1p}
model:
  scale: count
  terms: [same(group), receiver(wealth), absdiff(wealth), pair(distance), outward_support]
  parameters:
    constant: -1.55
    same(group): 0.8
    receiver(wealth): 0.25
    absdiff(wealth): -0.3
    pair(distance): -1.2
    outward_support: 0.25
estimate: {method: iv}
study:
  replications: 200
  estimators:
    iv: {}
    pairs: {moments: pairs}
