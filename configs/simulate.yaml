# The simulated village in data/village: `make village` draws it again from this file.
# It is shaped like the paper's village, but its people and parameters are made up.
name: simulated-village
seed: 1
types:
  gender: {levels: [male, female]}
  age: {levels: [under 30, 30-49, 50+]}
  education: {levels: [low, high]}
  caste: {levels: [general, scheduled, obc]}
model:
  shocks: logistic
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
population:
  types:
    - {gender: male, age: under 30, education: low, caste: general, count: 4}
    - {gender: male, age: under 30, education: low, caste: scheduled, count: 4}
    - {gender: male, age: under 30, education: low, caste: obc, count: 7}
    - {gender: male, age: under 30, education: high, caste: general, count: 8}
    - {gender: male, age: under 30, education: high, caste: scheduled, count: 8}
    - {gender: male, age: under 30, education: high, caste: obc, count: 17}
    - {gender: male, age: 30-49, education: low, caste: general, count: 12}
    - {gender: male, age: 30-49, education: low, caste: scheduled, count: 12}
    - {gender: male, age: 30-49, education: low, caste: obc, count: 24}
    - {gender: male, age: 30-49, education: high, caste: general, count: 10}
    - {gender: male, age: 30-49, education: high, caste: scheduled, count: 10}
    - {gender: male, age: 30-49, education: high, caste: obc, count: 20}
    - {gender: male, age: 50+, education: low, caste: general, count: 7}
    - {gender: male, age: 50+, education: low, caste: scheduled, count: 7}
    - {gender: male, age: 50+, education: low, caste: obc, count: 14}
    - {gender: male, age: 50+, education: high, caste: general, count: 3}
    - {gender: male, age: 50+, education: high, caste: scheduled, count: 3}
    - {gender: male, age: 50+, education: high, caste: obc, count: 6}
    - {gender: female, age: under 30, education: low, caste: general, count: 4}
    - {gender: female, age: under 30, education: low, caste: scheduled, count: 4}
    - {gender: female, age: under 30, education: low, caste: obc, count: 9}
    - {gender: female, age: under 30, education: high, caste: general, count: 10}
    - {gender: female, age: under 30, education: high, caste: scheduled, count: 10}
    - {gender: female, age: under 30, education: high, caste: obc, count: 21}
    - {gender: female, age: 30-49, education: low, caste: general, count: 15}
    - {gender: female, age: 30-49, education: low, caste: scheduled, count: 15}
    - {gender: female, age: 30-49, education: low, caste: obc, count: 30}
    - {gender: female, age: 30-49, education: high, caste: general, count: 12}
    - {gender: female, age: 30-49, education: high, caste: scheduled, count: 12}
    - {gender: female, age: 30-49, education: high, caste: obc, count: 25}
    - {gender: female, age: 50+, education: low, caste: general, count: 9}
    - {gender: female, age: 50+, education: low, caste: scheduled, count: 9}
    - {gender: female, age: 50+, education: low, caste: obc, count: 18}
    - {gender: female, age: 50+, education: high, caste: general, count: 4}
    - {gender: female, age: 50+, education: high, caste: scheduled, count: 4}
    - {gender: female, age: 50+, education: high, caste: obc, count: 8}
