apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: fairobd
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 2Gi}
