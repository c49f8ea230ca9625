site_name: jaxswap
site_description: Differentiable swaption pricing, calibration and risk in pure JAX
strict: true
# Pages open from disk, and fetch nothing: no web fonts, and formulas are plain text.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey }
extra_css: [manual.css]

nav:
  - Start:
      - Getting started: index.md
      - A desk's day: day.md
      - Coming from QuantLib: quantlib.md
      - Examples: examples.md
  - Run a book:
      - The command: command.md
      - Risk: risk.md
      - Explaining P&L: explain.md
      - Scenarios and VaR: scenarios.md
      - Hedging: hedge.md
      - Quotes: quote.md
      - A history of markets: history.md
      - Results: results.md
      - Reports: report.md
  - Bring your data:
      - Market files: files.md
      - Conventions: conventions.md
      - Cap vols: caps.md
      - Trades: trades.md
      - Other systems: formats.md
  - Price and fit in Python:
      - Curves and products: products.md
      - Bermudans: bermudans.md
      - CMS and par-yield cash: cms.md
      - Calibration: calibration.md
      - Monte Carlo: monte-carlo.md
      - Devices: devices.md
  - Choose a model:
      - Choosing: choosing.md
      - Validation: validation.md
      - Black and Bachelier: formulas.md
      - SABR: sabr.md
      - Hull-White and Gaussian: gaussian.md
      - Vasicek: vasicek.md
      - Cheyette: cheyette.md
      - Black-Karasinski: black-karasinski.md
      - The market model: lmm.md
  - Extend it:
      - Your own model or product: extending.md
      - Architecture: architecture.md
  - Look up:
      - Glossary: glossary.md
      - API: api.md
      - Performance: performance.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - md_in_html
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

hooks: [tools/manual.py]
watch: [examples, jaxswap]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            # Griffe does not know that an Equinox module takes its fields as arguments.
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            extensions: ["tools/manual.py:Readable"]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
