# The data and the model that every table shares. The twelve villages are simulated.
portable: true  # Runs then hold no absolute path, and can go into a journal's archive.
data:
  nodes: data/people.csv
  edges: data/links.csv
  group: village
types:
  caste: {levels: [lower, upper]}
  gender: {levels: [male, female]}
  treated: {levels: [no, yes]}
model:
  scale: count
  terms: [same(caste), same(gender), receiver(treated)]
estimate:
  variance: dyadic
