apiVersion: v1
kind: Service
metadata:
  name: fairobd
  labels: {app.kubernetes.io/name: fairobd}
spec:
  selector: {app.kubernetes.io/name: fairobd}
  publishNotReadyAddresses: true  # Without its broker the daemon is not ready, but still steers.
  ports:
    - {name: http, port: 9464, targetPort: http}
