apiVersion: 1
providers:
  - name: streamsmash
    type: file
    options: { path: /etc/grafana/dashboards }
