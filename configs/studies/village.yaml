# Pair moments on sparse networks among the simulated village's 395 people.
data:
  nodes: ../../data/village/nodes.parquet
  edges: ../../data/village/edges.parquet
types:
  gender: {levels: [male, female]}
  age: {levels: [under 30, 30-49, 50+]}
  education: {levels: [low, high]}
  caste: {levels: [general, scheduled, obc]}
model:
  terms: [same(gender), same(age), same(education), same(caste),
          sender(gender), sender(age), sender(education), sender(caste), outward_support]
  parameters:
    constant: -6.3
    same(gender): 1.45
    same(age): 0.25
    same(education): 0.05
    same(caste): 1.65
    sender(gender=female): -0.2
    sender(age=30-49): 0.05
    sender(age=50+): 0.2
    sender(education=high): 0.05
    sender(caste=scheduled): 0.25
    sender(caste=obc): -0.2
    outward_support: 150
estimate: {first_step: series}
study:
  replications: 1000
  estimators:
    pairs: {moments: pairs}
    centred: {moments: centred_pairs}
