# Friends in common in village 52: the paper's third column, an upper bound, and the direction of links.
# `make karnataka RAW=path/to/Raw_csv` prepares the data and runs this. See docs/replication.md.
name: karnataka-dependence
data:
  nodes: ../data/karnataka/nodes.parquet
  edges: {path: ../data/karnataka/reports.parquet, reporter: reporter}  # Both ends of a favour were asked.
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
  scale: count
  terms: [same(gender), same(age), same(education), same(caste),
          sender(gender), sender(age), sender(education), sender(caste)]
specifications:
  paper: {terms: [outward_support], estimate: {first_step: series}}
  upper_bound:  # It credits all clustering to friends in common.
    terms: [same(household), pair(gap), outward_support, own_degree]
    model: {dependence: [pair, sociability]}
    estimate: {moments: pairs}
  recommended:
    terms: [same(household), pair(gap), outward_support, own_degree]
    model: {dependence: [pair, sociability, positions]}
report:
  title: Favours in a Karnataka village
  labels: {paper: The paper's model, upper_bound: Upper bound, recommended: By direction}
