# A simulated hamlet of 200 people with coordinates. It was drawn from configs/studies/dependence_small.yaml:
# a friend in common is worth 0.4, links are returned, and people differ in sociability.
name: hamlet
data:
  nodes: ../data/hamlet/nodes.parquet  # id, group, wealth, east, north
  edges: ../data/hamlet/edges.parquet
types:
  group: {}
  wealth: {numeric: true}
pairs:
  distance: {between: [east, north], transform: log1p}
model:
  scale: count
  terms: [same(group), receiver(wealth), absdiff(wealth)]
specifications:  # The first three measure friends in common by clustering, and the last by the direction of links.
  no_distance: {terms: [outward_support], estimate: {method: iv, variance: dyadic, moments: pairs}}
  distance: {terms: [pair(distance), outward_support], estimate: {method: iv, variance: dyadic, moments: pairs}}
  dependence: {terms: [pair(distance), outward_support, own_degree], model: {dependence: [trait, pair]}}
  recommended:
    terms: [pair(distance), outward_support, own_degree]
    model: {dependence: [pair, sociability, positions]}
report:
  title: A simulated hamlet
