apiVersion: apps/v1
kind: Deployment
metadata:
  name: fairobd
spec:
  replicas: 1
  strategy: {type: Recreate}  # A SQLite store takes one daemon at a time.
  selector:
    matchLabels: {app.kubernetes.io/name: fairobd}
  template:
    metadata:
      labels: {app.kubernetes.io/name: fairobd}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: fairobd
          image: fairobd:0.4.0
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 10
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            # 1 GiB of it is for the process that reads a feed's large reply.
            limits: {cpu: "1", memory: 1536Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/fairobd, readOnly: true}
            - {name: secret, mountPath: /etc/fairobd-secret, readOnly: true}
            - {name: state, mountPath: /var/lib/fairobd}
      volumes:
        - name: config
          configMap: {name: fairobd}
        - name: secret
          secret: {secretName: fairobd}
        - name: state
          persistentVolumeClaim: {claimName: fairobd}
