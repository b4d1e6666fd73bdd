# Any one API process reports the whole deployment.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: groundshift
    static_configs:
      - targets: ["127.0.0.1:8000"]
    # Where the API has tokens:
    # authorization:
    #   credentials_file: /etc/prometheus/groundshift.token
