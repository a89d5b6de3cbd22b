site_name: compexp
use_directory_urls: false
hooks: [docs/site_hooks.py]
exclude_docs: site_hooks.py
not_in_nav: files/
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warnings: false }
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Start: [tutorial.md, choosing.md, design.md, factors.md]
  - Guides: [jobs.md, simulate.md, sequential.md, bracket.md, changing.md, optimize.md, strauss.md, pooling.md, arrays.md, effects.md, follow-up.md, compare.md, eise.md, models.md, sensitivity.md, tolerance.md, probability.md, curves.md, calibrate.md, kriging.md, fields.md, clusters.md]
  - Reference: [commands.md, python.md, api.md, tables.md, store.md]
  - Background: [methods.md, papers.md, performance.md, reliability.md, architecture.md]
