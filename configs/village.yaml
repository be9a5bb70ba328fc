# The paper's two-step estimator on a simulated village. The true coefficients are in village_truth.yaml:
# 1.0, 0.4 and 1.2 for the same gender, age and caste, -0.2 for women, and 0.1 for each friend in common.
# Nothing unseen makes these people alike, as the paper assumes. For real data, start from `netgame init`.
name: village
data:
  nodes: ../data/demo/nodes.parquet  # id, gender, age, caste
  edges: ../data/demo/edges.parquet  # source, target
types:  # The first level is the base.
  gender: {levels: [male, female]}
  age: {levels: [under 30, 30+]}
  caste: {levels: [general, scheduled, obc]}
model:
  scale: count  # A spillover is the effect of one more friend.
  terms: [same(gender), same(age), same(caste), sender(gender)]
specifications:  # Each adds terms, and is a column of the table.
  dyadic: []
  outward: [outward_support]
estimate:
  first_step: series
report:
  title: A simulated village, whose true value of a friend in common is 0.1
