apiVersion: 1
providers:
  - name: stream-kde
    type: file
    options:
      path: /etc/grafana/dashboards
