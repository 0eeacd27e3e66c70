site_name: sic_jax
site_description: Synonymous Image Compression in JAX
site_dir: build/site
use_directory_urls: false  # So that the site also opens from disk.

theme:
  name: readthedocs
  highlightjs: false  # It would come from another host.
  navigation_depth: 3
extra_css: [site.css]

nav:
  - Guides:
      - index.md
      - usage.md
      - browser.md
      - training.md
      - own-model.md
      - evaluation.md
      - scaling.md
  - Reference:
      - reference/api.md
      - reference/pictures.md
      - reference/config.md
      - reference/sic-1.md
      - reference/photo-2.md
      - reference/photo-1.md
      - reference/equations.md
      - reference/reproduction.md
      - reference/benchmarks.md
      - reference/format.md
      - reference/architecture.md

# `--strict` turns each warning into a failure.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false
            show_root_heading: true
            show_root_full_path: true
            show_source: false
            show_bases: false
            show_labels: false
            separate_signature: true
            members_order: __all__
            filters: ["!^_", "^__call__$"]
