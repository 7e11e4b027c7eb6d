# Apply one in each site's cluster, with your workload, fleet and site, and your Prometheus.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: inference
spec:
  scaleTargetRef: {name: inference}
  minReplicaCount: 0
  maxReplicaCount: 40       # capacity × replicas_per_unit
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        scaleUp:  # Else a site that takes over from another would at most double in each step.
          policies:
            - {type: Pods, value: 40, periodSeconds: 1}  # The same as maxReplicaCount.
  # No fallback: KEDA's own would start a drained site, and 2.17 and 2.18 skip it at zero replicas.
  # The query falls back instead, to what the site was last allowed by the latest leader.
  # A site that a fresh decision no longer has was removed, and gets zero.
  triggers:
    - type: prometheus
      metricType: AverageValue  # With a threshold of 1, replicas equal the query's value.
      metadata:
        serverAddress: http://prometheus-operated.monitoring:9090
        threshold: "1"
        ignoreNullValues: "false"  # Else a missing metric would read as zero replicas.
        query: >-
          (
          max by (fleet) (fairobd_replicas{fleet="my-fleet", site="arizona"})
          or 0 * max by (fleet) (last_over_time(fairobd_replicas_allowed{fleet="my-fleet", site="arizona"}[1d]))
          unless on (fleet) fairobd_allocation{fleet="my-fleet", site="arizona"}
          )
          and on (fleet) (
          time() - max by (fleet) (fairobd_last_decision_timestamp_seconds)
          < 2 * max by (fleet) (fairobd_round_seconds) + 120
          )
          or max by (fleet) (
          last_over_time(fairobd_replicas_allowed{fleet="my-fleet", site="arizona"}[1d])
          and on (instance) topk(1, last_over_time(fairobd_last_decision_timestamp_seconds{fleet="my-fleet"}[1d]))
          )
