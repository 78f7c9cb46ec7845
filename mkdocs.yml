# `make docs` builds the manual as a site. The hooks find its pages, and generate its references.
site_name: bigboro-jax
site_dir: build/site
docs_dir: docs/site/assets
use_directory_urls: false  # The site then also works from a folder, without a server.
strict: true
validation:
  links:
    anchors: warn
    absolute_links: warn
    unrecognized_links: warn
watch: [README.md, CONTRIBUTING.md, docs]

hooks:
  - docs/site/pages.py
  - docs/site/python_reference.py
  - docs/site/command_reference.py

theme:
  name: material
  font: false  # They would come from another host.
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: indigo}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: indigo}
  features: [content.code.copy, navigation.footer, toc.follow]
extra_css: [manual.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # These are the anchors of GitHub, so that a link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            members: false
            show_bases: false
            show_root_toc_entry: false
            show_source: false

extra:
  # The reference lists each member of a result that has a docstring. These are not for users.
  internal:
    Curve: [final_law, law, obstacle]
    Packing: [angle_tolerance, equal_disks_in_square, exactly, extent, reduced_cell, skew]
    PointResult: [columns, identity, key]
    Scaling: [time]
    SweepResult: [heading, packing_table]
