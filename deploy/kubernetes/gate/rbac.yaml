apiVersion: v1
kind: ServiceAccount
metadata:
  name: fairobd-gate
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: fairobd-gate
rules:
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [list, watch, patch]
  # Before it takes a Job back, the gate makes sure that no pod has begun.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list]
---
# For a gate with --namespace, a RoleBinding in that namespace is enough.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: fairobd-gate
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: fairobd-gate}
subjects:
  - {kind: ServiceAccount, name: fairobd-gate, namespace: default}
