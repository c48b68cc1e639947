site_name: kalman-gains
site_description: A Kalman filter whose gains are computed once, with a fast runtime
site_dir: build/site
use_directory_urls: false  # so that the pages open from a folder too
exclude_docs: "*.py*"
extra_css: [site.css]
hooks: [docs/api/command.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false  # one entry may describe several, as in "x0, P0"
            docstring_section_style: list
            extensions: [docs/api/docstrings.py]
            filters: ["!^_"]
            inherited_members: true
            line_length: 100
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
            summary: {classes: true, functions: true}

nav:
  - Get started:
      - Overview: index.md
      - Installation: platforms.md
      - Walk-through: walkthrough.md
      - upgrading.md
  - Jobs:
      - recipes.md
      - model.md
      - fit-and-check.md
      - design.md
      - inspect.md
      - filtering.md
      - gaps.md
      - tables.md
      - run.md
      - service.md
      - pipelines.md
      - export.md
      - pictures.md
      - wiener.md
  - Reference:
      - model-files.md
      - data-files.md
      - file-formats.md
      - api/command.md
      - api/online.md
      - api/offline.md
      - api/models.md
      - api/plot.md
      - api/wiener.md
  - How it works:
      - performance.md
      - benchmarks.md
      - accuracy.md
      - architecture.md
