# Lets the Jobs go whose wait is used up, even if the gate stays away.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: fairobd-overdue
spec:
  schedule: "*/5 * * * *"
  concurrencyPolicy: Replace  # A run that hangs must not stop the later ones.
  jobTemplate:
    spec:
      backoffLimit: 2
      template:
        metadata:
          labels: {app.kubernetes.io/name: fairobd-overdue}
        spec:
          serviceAccountName: fairobd-gate
          restartPolicy: Never
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: overdue
              image: fairobd:0.4.0
              args: [gate, kubernetes, --queue=batch, --config=/etc/fairobd/fairobd.toml, --overdue]
              resources:
                requests: {cpu: 100m, memory: 256Mi}
                limits: {memory: 1Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: config, mountPath: /etc/fairobd, readOnly: true}
          volumes:
            - name: config
              configMap: {name: fairobd-gate}
