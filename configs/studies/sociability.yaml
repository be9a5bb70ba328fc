# People who differ in sociability, by about 0.5 in log odds at either end, and no spillover.
data:
  nodes: ../../data/village/nodes.parquet
types:
  gender: {levels: [male, female]}
  age: {levels: [under 30, 30-49, 50+]}
  education: {levels: [low, high]}
  caste: {levels: [general, scheduled, obc]}
model:
  scale: count
  dependence: [trait]
  terms: [same(gender), same(age), same(education), same(caste),
          sender(gender), sender(age), sender(education), sender(caste), outward_support, own_degree]
  parameters:
    constant: -6.2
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
    outward_support: 0
    own_degree: 0
    trait(sender): 0.2
    trait(receiver): 0.2
estimate: {first_step: series, method: iv, moments: centred_pairs, variance: dyadic}
study:
  replications: 200
  estimators:
    alone: {omit: [own_degree]}
    own_degree: {}
