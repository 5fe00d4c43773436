# Incidents by way of Prometheus. With notify.alertmanager set as well, each would come twice.
groups:
  - name: countcast-incidents
    rules:
      - alert: CountcastIncident
        # Without the worker's labels, an incident stays one alert when its partition moves.
        expr: max without (job, instance, pod) (countcast_incident_firing{parent=""}) == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.series }} is {{ $labels.direction }} against its forecast."
