apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [deployment.yaml, service.yaml, volume.yaml]
# The generated name changes with the file, which restarts the daemon.
configMapGenerator:
  - name: fairobd
    files: [fairobd.toml]
