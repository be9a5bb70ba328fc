# The game from which the simulated village in data/demo was drawn. `make village` draws it again.
# It is twice the size of a real village, since the paper's estimator needs that many people to be precise.
name: village-truth
seed: 1
types:
  gender: {levels: [male, female]}
  age: {levels: [under 30, 30+]}
  caste: {levels: [general, scheduled, obc]}
model:
  scale: count
  terms: [same(gender), same(age), same(caste), sender(gender), outward_support]
  parameters:
    constant: -5.3
    same(gender): 1.0
    same(age): 0.4
    same(caste): 1.2
    sender(gender=female): -0.2
    outward_support: 0.1
population:
  types:
    - {gender: male, age: under 30, caste: general, count: 27}
    - {gender: male, age: under 30, caste: scheduled, count: 13}
    - {gender: male, age: under 30, caste: obc, count: 68}
    - {gender: male, age: 30+, caste: general, count: 63}
    - {gender: male, age: 30+, caste: scheduled, count: 30}
    - {gender: male, age: 30+, caste: obc, count: 159}
    - {gender: female, age: under 30, caste: general, count: 33}
    - {gender: female, age: under 30, caste: scheduled, count: 16}
    - {gender: female, age: under 30, caste: obc, count: 83}
    - {gender: female, age: 30+, caste: general, count: 77}
    - {gender: female, age: 30+, caste: scheduled, count: 37}
    - {gender: female, age: 30+, caste: obc, count: 194}
