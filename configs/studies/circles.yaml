# The model with circles among 400 simulated people: returned links, sociability, circles, and friends in common.
data:
  nodes: ../../data/hamlet/larger.parquet
types:
  group: {}
  wealth: {numeric: true}
pairs:
  distance: {between: [east, north], transform: log1p}
model:
  scale: count
  dependence: [pair, sociability, circles]
  terms: [same(group), receiver(wealth), absdiff(wealth), pair(distance), outward_support, own_degree]
  parameters:
    constant: -1.3
    same(group): 0.8
    receiver(wealth): 0.25
    absdiff(wealth): -0.3
    pair(distance): -1.4
    outward_support: 0.3
    own_degree: -0.05
    var(sociability): 0.03
    var(sender): 0
    var(circles): 0.3
    corr(pair): 0.6
estimate: {draws: 200}
study: {replications: 100}
