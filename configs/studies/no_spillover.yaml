# The simulated village's 395 people and 36 types, with no spillover at all.
data:
  nodes: ../../data/village/nodes.parquet
types:
  gender: {levels: [male, female]}
  age: {levels: [under 30, 30-49, 50+]}
  education: {levels: [low, high]}
  caste: {levels: [general, scheduled, obc]}
model:
  scale: count
  terms: [same(gender), same(age), same(education), same(caste),
          sender(gender), sender(age), sender(education), sender(caste), in_degree, out_degree, outward_support]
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
    in_degree: 0
    out_degree: 0
    outward_support: 0
estimate: {first_step: series}
study:
  replications: 400
  estimators:
    paper_degrees: {omit: [outward_support]}
    iv_degrees: {method: iv, omit: [outward_support]}
    paper_outward: {omit: [in_degree, out_degree]}
    iv_outward: {method: iv, omit: [in_degree, out_degree]}
