# Friends in common in village 52: by the paper's third column, by clustering, and by the direction of links.
# `make karnataka RAW=path/to/Raw_csv` prepares the data and runs this. See docs/replication.md.
name: karnataka-dependence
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
  scale: count
  terms: [same(gender), same(age), same(education), same(caste),
          sender(gender), sender(age), sender(education), sender(caste)]
specifications:
  paper: {terms: [outward_support], estimate: {first_step: series}}
  simulated:  # It credits all clustering to friends in common, and the direction test rejects it.
    terms: [same(household), pair(gap), outward_support, own_degree]
    model: {dependence: [trait, pair]}
  recommended:
    terms: [same(household), pair(gap), outward_support, own_degree]
    model: {dependence: [pair, sociability, circles]}
report:
  title: Favours in a Karnataka village
  labels: {paper: The paper's model, simulated: By clustering, recommended: By direction}
