site_name: msctbench
site_dir: build/site
use_directory_urls: false # so that the pages also work when opened as files
strict: true
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            members_order: source
            separate_signature: true
            show_signature_annotations: true
            filters: ["!^_"]
nav:
  - index.md
  - Reproduce the paper:
      - studies.md
  - Compare your solver:
      - benchmark.md
      - adding-a-solver.md
      - python.md
      - results-made-elsewhere.md
      - tuning.md
      - reports.md
      - assessment.md
  - Reconstruct your scan:
      - own-data.md
      - intervals.md
      - images.md
      - calibration.md
      - diagnosis.md
      - forward-model.md
      - cone-beam.md
  - Run sweeps:
      - configuration.md
      - clusters.md
  - Background:
      - problems.md
      - truths.md
      - methods.md
      - cp-tv.md
      - tissue.md
      - cp-net.md
      - performance.md
      - benchmarks.md
      - architecture.md
      - references.md
  - Reference:
      - reference/api.md
      - reference/commands.md
      - reference/exchange.md
      - reference/formats.md
      - reference/geometry.md
      - reference/materials.md
      - reference/metrics.md
      - reference/problems.md
      - reference/scan-files.md
      - reference/scanners.md
      - reference/study-files.md
      - reference/tables.md
