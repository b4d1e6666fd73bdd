# `make docs` copies the pages to build/pages as they lie here, so that one link serves in both.
site_name: Groundshift
docs_dir: build/pages
site_dir: build/site
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - README.md
  - Learn:
      - docs/seismometer.md
      - docs/choosing.md
      - docs/example-live.md
      - docs/example-files.md
      - docs/example-duty.md
  - Connect:
      - docs/network.md
      - docs/configuration.md
      - docs/rtcm.md
  - Get data out:
      - docs/api.md
      - docs/web.md
      - docs/alerts.md
      - docs/seedlink.md
      - docs/python.md
      - docs/archive.md
  - Work on files:
      - docs/files.md
      - docs/earthquakes.md
      - docs/slip.md
      - docs/tsunami.md
  - Run it for years:
      - docs/deployment.md
      - docs/operations.md
      - docs/sizing.md
      - SECURITY.md
  - Judge it:
      - docs/method.md
      - docs/models.md
      - docs/accuracy.md
      - docs/performance.md
  - Change it:
      - docs/architecture.md
      - CONTRIBUTING.md
