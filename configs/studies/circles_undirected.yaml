# Mutual consent among 400 simulated people, with sociability and circles.
data:
  nodes: ../../data/hamlet/larger.parquet
  directed: false
types:
  group: {}
  wealth: {numeric: true}
pairs:
  distance: {between: [east, north], transform: log1p}
model:
  dependence: [sociability, circles]
  terms: [same(group), sender(wealth), absdiff(wealth), pair(distance)]
  parameters:
    constant: 0
    same(group): 0.6
    sender(wealth): 0.25
    absdiff(wealth): -0.3
    pair(distance): -1.1
    var(sociability): 0.15
    var(circles): 0.4
estimate: {draws: 200}
study: {replications: 100}
