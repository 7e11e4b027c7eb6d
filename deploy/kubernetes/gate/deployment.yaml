apiVersion: apps/v1
kind: Deployment
metadata:
  name: fairobd-gate
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: fairobd-gate}
  template:
    metadata:
      labels: {app.kubernetes.io/name: fairobd-gate}
    spec:
      serviceAccountName: fairobd-gate
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: gate
          image: fairobd:0.4.0
          args: [gate, kubernetes, --queue=batch, --config=/etc/fairobd/fairobd.toml]
          # The daemon's own user may not report jobs. The environment wins over the file.
          env:
            - {name: FAIROBD_MQTT__USERNAME, value: gate}
            - {name: FAIROBD_MQTT__PASSWORD_FILE, value: /etc/fairobd-secret/mqtt-password}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/fairobd, readOnly: true}
            - {name: secret, mountPath: /etc/fairobd-secret, readOnly: true}
      volumes:
        - name: config
          configMap: {name: fairobd-gate}
        - name: secret
          secret: {secretName: fairobd-gate}
