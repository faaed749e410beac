site_name: MediEncoder
site_description: Causal mediation analysis with thousands of noisy mediators and covariates
strict: true
use_directory_urls: false # so that the built manual also opens from disk
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [tables.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/config_reference.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
markdown_extensions:
  - attr_list
  - pymdownx.superfences
  - toc: {permalink: true}
nav:
  - Start: index.md
  - Analysing:
      - From files to a paper: walkthrough.md
      - Your data: data.md
      - Filters, transforms and labels: editing.md
      - Running an analysis: running.md
      - Doses, survival, layers: questions.md
      - Study designs: study-designs.md
      - Delayed entry and subsamples: cohort-designs.md
      - Reading the result: results.md
      - Warnings and notes: warnings.md
      - Which mediators: mediators.md
      - Sensitivity: sensitivity.md
      - Many analyses: many-analyses.md
      - Pooling cohorts: pooling.md
      - Power: power.md
      - Coming from R: from-r.md
  - The method:
      - Method and assumptions: method.md
      - The paper and its authors' code: paper.md
      - Benchmarks: benchmarks.md
  - Research:
      - Extending: extending.md
      - Simulation studies: studies.md
      - Many machines: many-machines.md
  - Reference:
      - Config keys: config.md
      - Python API: api.md
      - Architecture: architecture.md
