- {op: replace, path: /spec/replicas, value: 2}
- op: add
  path: /spec/template/spec/containers/0/env
  value:
    - name: FAIROBD_STORE__URL
      valueFrom:
        secretKeyRef: {name: fairobd, key: store-url}
# A standby answers /readyz with 503, which would keep a rollout from ever finishing.
- {op: replace, path: /spec/template/spec/containers/0/readinessProbe/httpGet/path, value: /healthz}
- {op: replace, path: /spec/template/spec/volumes/2, value: {name: state, emptyDir: {}}}
- op: add
  path: /spec/template/spec/topologySpreadConstraints
  value:
    - maxSkew: 1
      topologyKey: kubernetes.io/hostname
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels: {app.kubernetes.io/name: fairobd}
