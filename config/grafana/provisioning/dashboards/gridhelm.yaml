apiVersion: 1
providers:
  - name: gridhelm
    type: file
    options:
      path: /var/lib/grafana/dashboards/gridhelm
