apiVersion: 1
providers:
  - name: windcast
    folder: windcast
    type: file
    options:
      path: /etc/grafana/dashboards
