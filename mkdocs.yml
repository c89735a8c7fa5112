site_name: sbp-gym
site_description: Stochastic bin packing with time-varying item sizes
use_directory_urls: false
watch: [README.md, sbp_gym]
hooks: [scripts/site_hooks.py]

theme:
  name: material
  font: false  # The site then loads nothing from elsewhere.
  features: [content.code.copy, navigation.sections, navigation.footer]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.tilde: {subscript: false}
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            members: false
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list

nav:
  - index.md
  - concepts.md
  - Tutorials:
      - tutorials/train-an-agent.md
      - tutorials/test-a-heuristic.md
      - tutorials/size-a-cluster.md
  - Guides:
      - scenarios.md
      - environment.md
      - measured-env.md
      - agents.md
      - policies.md
      - cycles-and-moves.md
      - traces.md
      - formats.md
      - sweeps.md
      - leaderboard.md
  - Background:
      - score.md
      - index-policy.md
      - studies.md
      - related-work.md
      - speed.md
      - architecture.md
  - Reference:
      - api.md
      - reference/python.md
      - reference/commands.md
      - limits.md
