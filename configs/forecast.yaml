# Wave 3 of the simulated school, forecast from wave 2 and scored. Use it with --from and a run of school.yaml.
data:
  nodes: {path: ../data/school/pupils.csv, respondent: surveyed}
  edges: ../data/school/friendships.csv
  wave: wave
