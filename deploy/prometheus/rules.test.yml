# promtool test rules deploy/prometheus/rules.test.yml
# Each case has a series that should fire beside one that should not.
rule_files: [health.rules.yml, incidents.rules.yml]
evaluation_interval: 1m

tests:
  - name: an incident stays one alert when it moves between workers, and resolves
    interval: 1m
    input_series:
      - series: countcast_incident_firing{instance="a",series="calls",direction="down"}
        values: 1 1 stale
      - series: countcast_incident_firing{instance="b",series="calls",direction="down"}
        values: _ 1 1 stale
    alert_rule_test:
      - eval_time: 1m
        alertname: CountcastIncident
        exp_alerts:
          - exp_labels: {severity: warning, series: calls, direction: down}
            exp_annotations: {summary: calls is down against its forecast.}
      - {eval_time: 3m, alertname: CountcastIncident, exp_alerts: []}

  - name: a job with no targets is down
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x5}
    alert_rule_test:
      - eval_time: 3m
        alertname: CountcastDown
        exp_alerts:
          - exp_labels: {severity: critical, job: countcast}
            exp_annotations: {summary: countcast cannot be scraped.}

  - name: lasting trouble fires, and passing trouble does not
    interval: 1m
    input_series:
      - {series: 'up{job="countcast",instance="a"}', values: 0x20}
      - {series: 'up{job="countcast",instance="b"}', values: 1x18 0 0}
      - {series: 'countcast_ready{instance="a"}', values: 0x20}
      - {series: 'countcast_ready{instance="b"}', values: 1x17 0 0 0}
      - {series: 'countcast_consumer_lag_messages{partition="0"}', values: 20000+1000x20}
      - {series: 'countcast_consumer_lag_messages{partition="1"}', values: 90000-1000x20}
      - {series: 'countcast_events_total', values: 0+1000x20}
      - {series: 'countcast_rejected_total{reason="late"}', values: 0+50x20}
      - {series: 'countcast_rejected_total{reason="future"}', values: 0+1x20}
      - {series: 'countcast_series{instance="a"}', values: 95x20}
      - {series: 'countcast_series{instance="b"}', values: 85x20}
      - {series: 'countcast_series_limit{instance="a"}', values: 100x20}
      - {series: 'countcast_series_limit{instance="b"}', values: 100x20}
      - {series: 'countcast_refits_total{instance="a",outcome="timed_out"}', values: 0+3x20}
      - {series: 'countcast_refits_total{instance="a",outcome="adopted"}', values: 0+1x20}
      - {series: 'countcast_refits_total{instance="b",outcome="crashed"}', values: 0+1x20}
      - {series: 'countcast_refits_total{instance="b",outcome="no_better"}', values: 0+3x20}
      - {series: 'countcast_stale{series="just_now"}', values: 0x10 1x10}
      - {series: 'countcast_stale{series="long_gone"}', values: 1x20}
      - {series: 'countcast_stale{series="hits_total{pod=\"replaced\"}"}', values: 0x10 1x10}
      - {series: 'countcast_stale{series="hits_total{a=\"b\",instance=\"c\"}"}', values: 0x10 1x10}
      - {series: 'countcast_stale{series="requests{service=\"pod\"}"}', values: 0x10 1x10}
      - {series: 'countcast_query_failing{query="errors"}', values: 1x20}
      - {series: 'countcast_query_failing{query="requests"}', values: 0x17 1 1 1}
      - series: countcast_outgoing_requests_total{target="webhook",outcome="failed"}
        values: 0+2x20
      - series: countcast_outgoing_requests_total{target="webhook",outcome="succeeded"}
        values: 7x20
      - series: countcast_outgoing_requests_total{target="alertmanager",outcome="failed"}
        values: 0+1x20
      - series: countcast_outgoing_requests_total{target="alertmanager",outcome="succeeded"}
        values: 0+1x20
      - {series: 'countcast_event_loop_delay_seconds_bucket{instance="a",le="0.5"}', values: 0+90x20}
      - {series: 'countcast_event_loop_delay_seconds_bucket{instance="a",le="1"}', values: 0+99x20}
      - {series: 'countcast_event_loop_delay_seconds_bucket{instance="a",le="+Inf"}', values: 0+99x20}
      - {series: 'countcast_event_loop_delay_seconds_bucket{instance="b",le="0.5"}', values: 0+99x20}
      - {series: 'countcast_event_loop_delay_seconds_bucket{instance="b",le="+Inf"}', values: 0+99x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: CountcastDown
        exp_alerts:
          - exp_labels: {severity: critical, job: countcast, instance: a}
            exp_annotations: {summary: countcast cannot be scraped.}
      - eval_time: 20m
        alertname: CountcastNotReady
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: countcast is not reading events. Its /readyz says why.}
      - eval_time: 20m
        alertname: CountcastFallingBehind
        exp_alerts:
          - exp_labels: {severity: warning, partition: "0"}
            exp_annotations: {summary: The backlog of partition 0 is not shrinking.}
      - eval_time: 20m
        alertname: CountcastRejectingEvents
        exp_alerts:
          - exp_labels: {severity: warning, reason: late}
            exp_annotations: {summary: Over 1% of events are rejected as late.}
      - eval_time: 20m
        alertname: CountcastNearSeriesLimit
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: New series will soon be refused. Raise stream.max_series or add a worker.
      - eval_time: 20m
        alertname: CountcastSeriesStopped
        exp_alerts:
          - exp_labels: {severity: warning, series: just_now}
            exp_annotations: {summary: just_now has stopped reporting.}
          - exp_labels: {severity: warning, series: 'requests{service="pod"}'}
            exp_annotations: {summary: 'requests{service="pod"} has stopped reporting.'}
      - eval_time: 20m
        alertname: CountcastQueryFailing
        exp_alerts:
          - exp_labels: {severity: warning, query: errors}
            exp_annotations: {summary: The query errors fails or gives bad values. The log says why.}
      - eval_time: 20m
        alertname: CountcastRequestsFailing
        exp_alerts:
          - exp_labels: {severity: critical, target: webhook, outcome: failed}
            exp_annotations: {summary: Every request to webhook fails. The log says why.}
      - eval_time: 20m
        alertname: CountcastRefitsFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: Most refits crash or time out. Forecasts go on without them.}
      - eval_time: 20m
        alertname: CountcastEventLoopHeld
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: countcast is slow to answer. Give it more CPU or add a worker.}

  - name: a source that has stopped moving is behind
    interval: 1m
    input_series:
      - series: countcast_source_position_timestamp_seconds{instance="a",source="prometheus"}
        values: 0x45
      - series: countcast_source_position_timestamp_seconds{instance="b",source="prometheus"}
        values: 0+60x45
    alert_rule_test:
      - eval_time: 45m
        alertname: CountcastSourceBehind
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, source: prometheus}
            exp_annotations: {summary: countcast is over ten minutes behind prometheus.}

  - name: a receiver refuses an alert
    interval: 1m
    input_series:
      - {series: 'countcast_dropped_alerts_total{target="chat"}', values: 0x5 1x5}
      - {series: 'countcast_dropped_alerts_total{target="pager"}', values: 0x11}
    alert_rule_test:
      - eval_time: 10m
        alertname: CountcastAlertsDropped
        exp_alerts:
          - exp_labels: {severity: critical, target: chat}
            exp_annotations: {summary: "chat has refused alerts, so nobody there was told."}
