groups:
  - name: streamuq
    rules:
      - alert: StreamuqDown
        expr: up{job="streamuq"} == 0
        for: 3m
        labels: {severity: critical}
        annotations: {summary: "The service is down, or refuses the token."}
      - alert: StreamuqCannotStore
        expr: streamuq_storage_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Events are refused. Check the disk."}
      - alert: StreamuqRestarting
        expr: changes(process_start_time_seconds{job="streamuq"}[15m]) >= 3
        labels: {severity: warning}
        annotations: {summary: "The service keeps restarting."}
      - alert: StreamuqRefusing
        expr: >-
          sum without (code) (rate(streamuq_refused_total[5m]))
          > 0.05 * sum without (reply) (rate(streamuq_events_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Refusals exceed 5% of the events taken."}
      - alert: StreamuqWebhooksStuck
        expr: streamuq_webhook_queue > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Alerts are not reaching a webhook."}
      - alert: StreamuqWebhooksDropped
        expr: increase(streamuq_webhook_dropped_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Alerts were given up undelivered."}
      # The service has already weighed the evidence, so there is no `for`.
      - alert: StreamuqForecastAlert
        expr: streamuq_alerts_firing{kind!="challenger"} > 0
        labels: {severity: warning}
        annotations: {summary: "A {{ $labels.kind }} alert is open."}
      # Where no bridge is run, it has never been up.
      - alert: StreamuqBridgeDown
        expr: >-
          up{job="streamuq-bridge"} == 0 and max_over_time(up{job="streamuq-bridge"}[7d]) == 1
        for: 3m
        labels: {severity: critical}
        annotations: {summary: "The bridge is down."}
      - alert: StreamuqBridgeWaiting
        expr: streamuq_bridge_waiting == 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The bridge waits for its peer {{ $labels.peer }}. Its log has the cause."}
      - alert: StreamuqBridgeBehind
        expr: streamuq_bridge_lag_seconds > 300
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The bridge is more than five minutes behind."}
      - alert: StreamuqBridgeRefusing
        expr: >-
          sum without (code) (rate(streamuq_bridge_refused_total[5m]))
          > 0.05 * rate(streamuq_bridge_events_total[5m])
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The bridge's refusals exceed 5% of the events taken."}
      - alert: StreamuqBridgeGaveUp
        expr: increase(streamuq_bridge_unpublished_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Results or dead letters were given up unpublished."}
