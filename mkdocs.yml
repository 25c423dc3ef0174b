site_name: fwask
site_description: Optimize functions that are expensive to call
use_directory_urls: false # The pages can then be opened from a disk, with no server.

theme:
  name: readthedocs # It carries its own fonts and scripts.
  highlightjs: false # This would come from another host.
  navigation_depth: 2

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
  - State the problem:
      - simulation.md
      - goals.md
      - fits.md
      - fronts.md
      - cases.md
      - evidence.md
  - Run it:
      - programs.md
      - sampling.md
      - manual-loop.md
      - evaluators.md
      - clusters.md
      - windows.md
      - integrations.md
  - Read the results:
      - results.md
      - journal.md
  - Reference:
      - api.md
      - study-file.md
      - tables.md
      - glossary.md
  - How it works:
      - strategies.md
      - surrogate.md
      - extending.md
      - architecture.md
  - Measurements:
      - scoreboard.md
      - benchmarks.md
      - reproductions.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - tools/site_links.py

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true # Pygments colours the code during the build, with no style sheet.
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false # Some keywords are passed on through **options.
              warn_missing_types: false
            docstring_section_style: list
            extensions: [tools/site_parameters.py]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
