# Build with `make docs`. Neither building nor reading the site uses the network.
site_name: stiefel-anti
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [docs/site/hooks.py]
exclude_docs: site/hooks.py
extra_css: [site/extra.css]
extra:
  generator: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette:
    primary: blue grey
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 2
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/installed]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # Parameters whose names explain themselves share a line, or have none.
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 84
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_symbol_type_heading: true

# The hooks add index.md and changelog.md from the top of the repository, and a page per module.
nav:
  - Start: index.md
  - Tutorials:
      - For numerical analysts: tutorial-tensors.md
      - For chemists: tutorial-chemistry.md
      - For physicists: tutorial-physics.md
  - How to:
      - solvers.md
      - Proofs: proofs.md
      - wave-functions.md
      - determinant-lists.md
      - sums.md
      - ground-states.md
      - molecules.md
      - costs.md
      - inputs.md
      - running-studies.md
  - Reference:
      - concepts.md
      - command.md
      - files.md
      - npz.md
  - Background:
      - mathematics.md
      - energy-mathematics.md
      - methods.md
      - studies.md
      - counterexamples.md
      - reliability.md
      - gains.md
      - energy-studies.md
      - performance.md
      - bibliography.md
  - Project:
      - contributing.md
      - changelog.md
  - API:
      - Overview: api.md
