# A simulated village of 395 people, drawn with outward support 150 and no other spillover.
# That is 0.38 for each friend in common. At this size the columns `separable` and `outward` are weakly identified,
# and the warnings say so. The last column credits all clustering to friends in common, and so gives a bound.
name: weak
data:
  nodes: ../data/village/nodes.parquet  # id, gender, age, education, caste
  edges: ../data/village/edges.parquet  # source, target
types:  # The first level is the base.
  gender: {levels: [male, female]}
  age: {levels: [under 30, 30-49, 50+]}
  education: {levels: [low, high]}
  caste: {levels: [general, scheduled, obc]}
model:
  shocks: logistic
  scale: count  # A spillover is the effect of one more friend.
  terms: [same(gender), same(age), same(education), same(caste),
          sender(gender), sender(age), sender(education), sender(caste)]
specifications:  # Each adds terms, and is a column of the table.
  dyadic: []
  separable: [reciprocity, in_degree, out_degree, inward_support]
  outward: [outward_support]
  pairs: {terms: [outward_support, own_degree], estimate: {moments: centred_pairs}}
estimate:
  method: iv
  variance: dyadic
  first_step: series
report:
  title: A simulated village
