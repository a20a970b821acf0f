# configs/monitoring/prometheus.yml, with the addresses of the Compose services.
global: { scrape_interval: 10s, evaluation_interval: 10s }
rule_files: [alerts.yml]
alerting:
  alertmanagers:
    - static_configs: [{ targets: ["alertmanager:9093"] }]
scrape_configs:
  - job_name: streamsmash
    static_configs: [{ targets: ["worker-1:9464", "worker-2:9464"] }]
