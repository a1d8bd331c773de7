apiVersion: 1
providers:
  - name: streamuq
    type: file
    options:
      path: /etc/grafana/dashboards
