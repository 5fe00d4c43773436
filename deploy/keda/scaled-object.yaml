# Scales the deployment `api` for the traffic to come, and never below what it has now.
# countcast needs deploy/settings/service-metrics.toml, and Prometheus must scrape it.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: api
spec:
  scaleTargetRef:
    name: api
  minReplicaCount: 2
  maxReplicaCount: 50
  triggers:
    # KEDA takes the trigger that asks for the most pods. Each threshold is what one pod serves.
    - type: prometheus
      name: forecast
      metadata:
        serverAddress: http://prometheus:9090
        # Requests a second in 15 minutes, from buckets of 60 s. `max` makes one value of a pair's.
        query: max(countcast_ahead{series='requests{service="api"}', lead="15m", bound="upper"}) / 60
        threshold: "100"
    - type: prometheus
      name: now
      metadata:
        serverAddress: http://prometheus:9090
        query: sum(rate(http_requests_total{service="api"}[2m]))
        threshold: "100"
