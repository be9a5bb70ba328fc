# Favours in village 52 of the Karnataka survey: the paper's four columns, the same with pair moments, and
# three on exogenous instruments. karnataka_dependence.yaml has the recommended model.
# `make karnataka RAW=path/to/Raw_csv` prepares the data and runs this. See docs/replication.md.
name: karnataka
data:
  nodes: ../data/karnataka/nodes.parquet
  edges: ../data/karnataka/edges.parquet
  missing: drop
types:
  gender: {levels: [male, female]}
  age: {cuts: [30, 50], labels: [under 30, 30-49, 50+]}
  education: {cuts: [5], labels: [low, high]}
  caste: {levels: {general: [general], scheduled: [scheduled caste, scheduled tribe], obc: [obc]}}
  household: {}
pairs:
  gap: {between: household, transform: log1p}  # Household numbers stand in for distance.
model:
  shocks: logistic
  terms: [same(gender), same(age), same(education), same(caste),
          sender(gender), sender(age), sender(education), sender(caste)]
specifications:
  dyadic: []
  separable: [reciprocity, in_degree, out_degree, inward_support]
  outward: [outward_support]
  full: [reciprocity, in_degree, out_degree, inward_support, outward_support]
  pairs: {terms: [outward_support], estimate: {moments: pairs}}
  iv:
    terms: [reciprocity, in_degree, out_degree, inward_support]
    model: {scale: count}
    estimate: {method: iv, variance: dyadic}
  own_degree:
    terms: [outward_support, own_degree]
    model: {scale: count}
    estimate: {method: iv, variance: dyadic, moments: centred_pairs}
  neighbours:
    terms: [same(household), pair(gap)]
    estimate: {method: iv, variance: dyadic, first_step: linear}
estimate:
  first_step: series
  probabilities: population
report:
  title: Favours in a Karnataka village
  labels:
    sender(gender=female): Female
    sender(age=30-49): Age 30-49
    sender(age=50+): Age 50+
    sender(education=high): Five or more years of school
    sender(caste=scheduled): Scheduled caste or tribe
    sender(caste=obc): Other backward class
