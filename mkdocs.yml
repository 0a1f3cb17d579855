site_name: orjax
site_description: Fast, checked simulation of olfactory receptor choice
strict: true
use_directory_urls: false # so that the built manual opens without a server

theme:
  name: readthedocs
  navigation_depth: 3
extra_css: [manual.css]
exclude_docs: "*.py*"

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/for_readers.py]
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_if_no_docstring: false
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 90
            filters: ["!^_"]

nav:
  - index.md
  - Your first hour:
      - biology.md
      - first-study.md
      - second-study.md
  - Simulate:
      - settings.md
      - timed.md
      - sweeps.md
      - genes.md
      - mechanisms.md
      - scaling.md
  - Use the results:
      - results.md
      - plots.md
      - stores.md
      - export.md
      - sbml.md
  - Compare with data:
      - observe.md
      - fitting.md
      - fit-genes.md
      - inference.md
      - sensitivity.md
      - design.md
  - Reference:
      - glossary.md
      - model.md
      - tables.md
      - api.md
      - reference.md
      - upgrade.md
  - How it is checked and built:
      - paper.md
      - accuracy.md
      - speed.md
      - method.md
      - equations.md
      - architecture.md
