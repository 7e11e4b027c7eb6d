# A leader and a standby on PostgreSQL. The secret `fairobd` also needs a key `store-url`.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base, disruption-budget.yaml]
patches:
  - path: two-replicas.yaml
    target: {group: apps, version: v1, kind: Deployment, name: fairobd}
  - path: no-volume.yaml
