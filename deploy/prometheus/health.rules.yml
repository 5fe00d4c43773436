# Alerts about countcast itself. They assume that it is scraped as the job "countcast".
groups:
  - name: countcast-health
    rules:
      - alert: CountcastDown
        expr: up{job="countcast"} == 0 or absent(up{job="countcast"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: countcast cannot be scraped.

      - alert: CountcastNotReady
        expr: countcast_ready == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: countcast is not reading events. Its /readyz says why.

      - alert: CountcastFallingBehind
        expr: >
          countcast_consumer_lag_messages > 10000
          and deriv(countcast_consumer_lag_messages[5m]) >= 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The backlog of partition {{ $labels.partition }} is not shrinking."

      - alert: CountcastRejectingEvents
        expr: >
          rate(countcast_rejected_total[5m])
          > ignoring (reason) group_left 0.01 * rate(countcast_events_total[5m])
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Over 1% of events are rejected as {{ $labels.reason }}."

      - alert: CountcastNearSeriesLimit
        expr: countcast_series > 0.9 * countcast_series_limit
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: New series will soon be refused. Raise stream.max_series or add a worker.

      - alert: CountcastSeriesStopped
        # For its first hour only, since a series that is gone for good stays stale for weeks.
        # Not for one pod's or instance's series: every deploy ends those, and `up` watches them.
        expr: >
          countcast_stale{series!~`.*[{,](pod|instance)=".*`} == 1
          and min_over_time(countcast_stale[1h]) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.series }} has stopped reporting."

      - alert: CountcastRequestsFailing
        expr: >
          rate(countcast_outgoing_requests_total{outcome="failed"}[5m]) > 0
          unless ignoring (outcome)
          rate(countcast_outgoing_requests_total{outcome="succeeded"}[5m]) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Every request to {{ $labels.target }} fails. The log says why."

      - alert: CountcastAlertsDropped
        expr: increase(countcast_dropped_alerts_total[1h]) > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.target }} has refused alerts, so nobody there was told."

      - alert: CountcastQueryFailing
        expr: countcast_query_failing == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The query {{ $labels.query }} fails or gives bad values. The log says why."

      - alert: CountcastSourceBehind
        expr: time() - countcast_source_position_timestamp_seconds > 600
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "countcast is over ten minutes behind {{ $labels.source }}."

      - alert: CountcastRefitsFailing
        expr: >
          sum without (outcome) (rate(countcast_refits_total{outcome=~"crashed|timed_out"}[15m]))
          > 0.5 * sum without (outcome) (rate(countcast_refits_total[15m]))
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Most refits crash or time out. Forecasts go on without them.

      - alert: CountcastEventLoopHeld
        expr: >
          histogram_quantile(0.99, rate(countcast_event_loop_delay_seconds_bucket[5m])) > 0.5
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: countcast is slow to answer. Give it more CPU or add a worker.
