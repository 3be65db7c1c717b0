site_name: jtabu
strict: true
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_signature: false
            heading_level: 3
            docstring_options: { warnings: false }
nav:
  - index.md
  - Using jtabu: [problems.md, variables.md, black-boxes.md, fitting.md, from-scipy.md, running.md, studies.md, large-jobs.md, command-line.md, own-solver.md]
  - Methods:
      [basin-tabu.md, multilevel.md, covering.md, direct-search.md, routing.md, flight-plans.md, systems.md, fronts.md, polytope.md, trees.md]
  - Reference: [api.md, formats.md, benchmarks.md, architecture.md]
