# Not part of the base. It is a copy of the one in ../monitoring, for those who refer to this path.
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: fairobd
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: fairobd}
  endpoints:
    - {port: http, path: /metrics, interval: 15s}
