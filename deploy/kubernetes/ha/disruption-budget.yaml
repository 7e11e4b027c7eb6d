apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fairobd
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: fairobd}
