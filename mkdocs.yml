# `make docs` builds the manual as a site. The hooks give it the layout of the repository, so every
# path here and every link in a page is the one that works in a checkout.
site_name: qvps-qiskit
site_description: The quantum veto parton shower on Qiskit
site_dir: build/site
use_directory_urls: false
strict: true

# A pattern stands for the pages that no other entry names.
nav:
  - Home: README.md
  - Tutorials:
      - notebooks/*.ipynb
  - How-to guides:
      - docs/recipes.md
      - examples/README.md
      - docs/lagrangian.md
      - docs/decays.md
      - docs/dark-qcd.md
      - docs/python.md
      - docs/own-circuits.md
      - docs/variations.md
      - docs/devices.md
      - docs/large-runs.md
  - Explanations:
      - docs/physics.md
      - docs/many-flavors.md
      - docs/schedules.md
      - circuits/README.md
      - docs/device-methods.md
      - docs/device-figures.md
      - docs/validation.md
      - docs/performance.md
      - docs/*.md
  - Reference:
      - docs/cards.md
      - docs/pythia-cards.md
      - docs/command-line.md
      - docs/outputs.md
      - docs/cross-sections.md
      - docs/reference.md
      - docs/glossary.md
  - Project:
      - CHANGELOG.md
      - docs/development.md
      - CONTRIBUTING.md

validation:
  nav:
    omitted_files: warn
    absolute_links: warn
  links:
    anchors: warn
    absolute_links: warn
    unrecognized_links: warn

hooks:
  - docs/site/pages.py
  - docs/site/formulas.py
  - docs/site/links.py

theme:
  name: material
  font: false # the default fonts would come from the network
  palette:
    primary: indigo
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight

extra_css:
  - docs/site/style.css

plugins:
  - search:
      separator: '[\s\-.,:;=()\[\]"/]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            # The keys of a card's section are arguments, but pydantic writes their signature.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            extensions: [docs/site/docstrings.py]
            filters: ["!^_", "!^(as_table|hint)$"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

markdown_extensions:
  - admonition
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
