# Add this beside `base` or `ha` on a cluster that has the Prometheus operator.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [servicemonitor.yaml]
# By default, kube-prometheus-stack ignores a ServiceMonitor without the name of its Helm release.
# labels:
#   - pairs: {release: kube-prometheus-stack}
