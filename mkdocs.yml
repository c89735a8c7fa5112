site_name: sbp-gym
site_description: Stochastic bin packing with time-varying item sizes
use_directory_urls: false
watch: [README.md, CHANGELOG.md, sbp_gym]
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
  - Tutorials:
      - tutorials/train-an-agent.md
      - tutorials/test-a-heuristic.md
      - tutorials/size-a-cluster.md
      - tutorials/kubernetes.md
  - Guides:
      - guides/scenarios.md
      - guides/server-types.md
      - guides/policies.md
      - guides/room.md
      - guides/agents.md
      - guides/collect.md
      - guides/read-data.md
      - guides/plan.md
      - guides/kubernetes.md
      - guides/replay.md
      - guides/fit.md
      - guides/sweeps.md
      - guides/leaderboard.md
  - Reference:
      - reference/time-varying-env.md
      - reference/measured-env.md
      - reference/vector-envs.md
      - reference/event-order.md
      - reference/scenarios.md
      - reference/policies.md
      - reference/priority.md
      - reference/formats.md
      - reference/files.md
      - reference/suites.md
      - reference/limits.md
      - reference/api.md
      - reference/python.md
      - reference/commands.md
  - Background:
      - background/concepts.md
      - background/score.md
      - background/optimum.md
      - background/path-bound.md
      - background/index-policy.md
      - background/jrs.md
      - background/myopic.md
      - background/agents.md
      - background/planning.md
      - background/requests.md
      - background/related-work.md
      - architecture.md
  - Results:
      - results/tuning.md
      - results/leaderboard.md
      - results/scenarios.md
      - results/optimum.md
      - results/path-bound.md
      - results/cycles-and-moves.md
      - results/fleets.md
      - results/traces.md
      - results/plans.md
      - results/kubernetes.md
      - results/bin-packing.md
      - results/studies.md
      - results/speed.md
  - CHANGELOG.md
