site_name: evaopt
use_directory_urls: false  # so that site/ can be read from disk
strict: true

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
extra_css: [manual.css]

hooks: [docs/example_scripts.py, docs/mathml.py, docs/reference.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/signatures.py]
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            filters: ["!^_", "!^model_"]
            heading_level: 3
            line_length: 1000  # the browser wraps signatures, which spares running a formatter
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Walk-throughs:
      - robust-or-expected.md
      - your-own-files.md
      - write-a-market.md
      - examples.md
      - what-if.md
      - operation.md
      - pyomo.md
  - Reference:
      - study-file.md
      - commands.md
      - python.md
      - results.md
      - report.md
      - files.md
      - patterns.md
      - plugins.md
      - limits.md
  - Markets:
      - markets.md
      - market-intraday.md
      - market-tariff.md
      - market-ercot.md
      - market-fcr-sweden.md
      - market-pqp.md
      - market-ccp.md
      - bid-curves.md
  - Method:
      - formulation.md
      - glossary.md
      - scenarios.md
      - solving.md
      - risk.md
      - shadow-prices.md
      - feeder.md
      - large-fleets.md
      - parallel.md
      - architecture.md
  - Evidence:
      - comparing.md
      - backtest.md
      - invest.md
      - papers.md
      - performance.md
      - not-modelled.md
