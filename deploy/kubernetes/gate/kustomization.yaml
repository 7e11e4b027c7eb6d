apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: default  # The binding names it too, so change it here, not with `kubectl -n`.
resources: [rbac.yaml, deployment.yaml, overdue.yaml]
configMapGenerator:
  - name: fairobd-gate
    files: [fairobd.toml]
