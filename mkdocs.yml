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
            force_inspection: true # a solver's settings become its signature only when it is imported
            merge_init_into_class: true
            separate_signature: true
            heading_level: 3
            docstring_options: { warnings: false }
nav:
  - Start here: [tutorial.md, index.md, gallery.md, troubleshooting.md]
  - Using jtabu: [problems.md, variables.md, black-boxes.md, fitting.md, from-scipy.md, running.md, studies.md, large-jobs.md, command-line.md, own-solver.md]
  - Methods:
      [basin-tabu.md, multilevel.md, covering.md, direct-search.md, routing.md, flight-plans.md, systems.md, fronts.md, polytope.md, trees.md]
  - Reference: [api.md, formats.md, papers.md, benchmarks.md, glossary.md, architecture.md]
