apiVersion: 1
providers:
  - name: lkplo
    type: file
    options:
      path: /etc/grafana/dashboards
