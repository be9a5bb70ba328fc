site_name: netgame
use_directory_urls: false  # So that the pages open from the disk.
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options: {show_root_heading: true, show_source: false, separate_signature: true, heading_level: 2}
hooks: [scripts/formulas.py]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true}
nav:
  - index.md
  - Tutorials:
      - tutorial.md
      - waves.md
  - Guides:
      - Reading your files: files.md
      - scenarios.md
      - reports.md
      - package.md
      - Laptops and clusters: clusters.md
      - python.md
  - The paper's method:
      - estimators.md
      - Equilibria and simulation: games.md
      - Formulas: method.md
      - The paper's numbers beside ours: replication.md
  - netgame's extensions:
      - dependence.md
      - Friends in common: friends.md
      - models.md
      - Formulas: extensions.md
      - Coverage and scores: studies.md
  - Reference:
      - warnings.md
      - glossary.md
      - config.md
      - options.md
      - runs.md
      - reference.md
      - limits.md
      - benchmarks.md
      - architecture.md
