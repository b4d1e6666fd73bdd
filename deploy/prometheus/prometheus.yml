# Any one API process reports the whole deployment.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: groundshift
    static_configs:
      - targets: ["127.0.0.1:8000"]
    # A file beside this one, with a read token. An API without tokens takes any.
    authorization:
      credentials_file: groundshift.token
