apiVersion: 1
datasources:
  - name: gridhelm Prometheus
    uid: gridhelm-prometheus
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
