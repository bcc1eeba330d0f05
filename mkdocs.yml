site_name: natflow
site_description: Nipype workflows for fMRI recorded during films, stories and music
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__
hooks: [docs/site.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  palette: {primary: blue grey, accent: blue}
  features: [navigation.sections, content.code.copy, search.highlight]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_"]
            merge_init_into_class: true
nav:
  - Which analysis?: index.md
  - Tutorial: tutorial.md
  - Your data:
      - study.md
      - bids.md
      - spaces.md
      - cleaning.md
      - preprocess.md
  - Analyses:
      - isc.md
      - isfc.md
      - traits.md
      - dynamics.md
      - pls.md
      - states.md
      - align.md
      - affect.md
      - decode.md
      - custom-workflows.md
  - Running and results:
      - outputs.md
      - running.md
      - slurm.md
  - Notebooks:
      - notebooks/forrest.md
      - notebooks/isc.md
      - notebooks/pls.md
      - notebooks/states.md
      - notebooks/affect.md
      - notebooks/decode.md
      - notebooks/custom_workflow.md
      - notebooks/resume_and_slurm.md
      - notebooks/partly_cloudy.md
  - Reference:
      - nodes.md
      - api.md
      - calibration.md
      - benchmarks.md
      - limits.md
      - architecture.md
