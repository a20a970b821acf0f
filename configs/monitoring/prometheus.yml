# prometheus --config.file=configs/monitoring/prometheus.yml
global:
  # At most 15s: the rules need two scrapes in 30 seconds to tell a backlog from the present.
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  # One job for each deployment, with a name that starts with "streamsmash". List every worker.
  - job_name: streamsmash
    static_configs:
      - targets: ["127.0.0.1:9464"]
