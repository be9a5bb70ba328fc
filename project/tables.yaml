# What the tables show, and what they call things. A change here refits nothing.
extends: base.yaml
report:
  stars: true
  draws: 20
  labels:
    treated: training
    homophily: Homophily
    main: Main
    probit: Probit
    intercepts: Village effects
    upper_bound: Upper bound
    caste_blind: Nobody minds caste
    log_size: {text: Log size, latex: '$\log(n - 1)$'}
  tables:
    data: {of: descriptives, caption: The simulated villages, label: "tab:data"}
    main:
      columns: [homophily, main, upper_bound]
      rows: [same(caste), same(gender), receiver(treated), share(caste), log_size, outward_support]
      caption: Who helps whom
      label: "tab:main"
    robustness:
      columns: [main, probit, intercepts]
      rows: [same(caste), same(gender), receiver(treated)]
    effects:
      of: marginal_effects
      columns: [main, probit]
      caption: Average marginal effects, in percentage points
      label: "tab:effects"
    caste: {of: scenarios, rows: [mean_degree, within(caste), transitivity], caption: If nobody minded caste, label: "tab:caste"}
