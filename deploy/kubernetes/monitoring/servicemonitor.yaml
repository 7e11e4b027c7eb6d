apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: fairobd
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: fairobd}
  endpoints:
    - {port: http, path: /metrics, interval: 15s}
