apiVersion: 1
providers:
  - name: FairOBD
    type: file
    options: {path: /etc/grafana/dashboards}
