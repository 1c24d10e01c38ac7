apiVersion: 1
providers:
  - name: wardflow
    folder: wardflow
    type: file
    options:
      path: /etc/grafana/dashboards
