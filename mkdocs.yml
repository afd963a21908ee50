site_name: iso-graph
site_description: Exact, certified monotone fitting on any partial order, in Python and DuckDB SQL
strict: true
use_directory_urls: false # so that the site can be read from disk
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Tasks:
      - Fit: [columns.md, graphs.md, rules.md, means.md, bins.md]
      - Use the answer: [confidence.md, checking.md, export.md, plots.md, certificate.md]
      - In your tools: [pipelines.md, sql-tools.md, integrations.md, graph-databases.md, compiling.md]
      - examples.md
  - Reference: [results.md, python.md, sql.md, cli.md, files.md, model-format.md, certificate-format.md]
  - Background: [algorithm.md, performance.md, comparison.md, changelog.md, contributing.md]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # which would be fetched from another site
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, toc.integrate]
extra_css: [site.css]

markdown_extensions:
  - attr_list
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            extensions: [docs/docstrings.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
