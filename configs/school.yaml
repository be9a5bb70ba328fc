# A simulated school, surveyed three times. This fits wave 2 given wave 1, and keeps wave 3 to score a forecast on.
data:
  nodes: {path: ../data/school/pupils.csv, respondent: surveyed}
  edges: ../data/school/friendships.csv
  wave: wave
  waves: [1, 2]

types:
  sex: {}

model:
  terms:
    - same(sex)
    - previous(link)
    - previous(link_back)
    - previous(mutual)
    - previous(friends_in_common)
    - previous(unobserved)

specifications:
  recommended:
    model: {dependence: [pair, sociability, positions]}

tests:
  no_memory: ["previous(link) = 0", "previous(link_back) = 0", "previous(mutual) = 0"]
