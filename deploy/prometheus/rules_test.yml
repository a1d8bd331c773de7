# Each alert is quiet at one time and fires at a later one. Samples are a minute apart.
rule_files: [rules.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="streamuq"}', values: 1 0 0 1 1 0x10}
    alert_rule_test:
      - {alertname: StreamuqDown, eval_time: 7m, exp_alerts: []}
      - alertname: StreamuqDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, job: streamuq}
            exp_annotations: {summary: "The service is down, or refuses the token."}
  - interval: 1m
    input_series:
      - {series: 'streamuq_storage_failing', values: 0 0 1x5}
    alert_rule_test:
      - {alertname: StreamuqCannotStore, eval_time: 2m, exp_alerts: []}
      - alertname: StreamuqCannotStore
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Events are refused. Check the disk."}
  - interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="streamuq"}', values: 1 2 3 4 4}
    alert_rule_test:
      - {alertname: StreamuqRestarting, eval_time: 2m, exp_alerts: []}
      - alertname: StreamuqRestarting
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: streamuq}
            exp_annotations: {summary: "The service keeps restarting."}
  - interval: 1m
    input_series:
      - {series: 'streamuq_events_total{reply="score"}', values: 0+100x40}
      - {series: 'streamuq_refused_total{code="limit"}', values: 0+4x19 80+10x20}
    alert_rule_test:
      - {alertname: StreamuqRefusing, eval_time: 25m, exp_alerts: []}
      - alertname: StreamuqRefusing
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Refusals exceed 5% of the events taken."}
  - interval: 1m
    input_series:
      - {series: 'streamuq_webhook_queue', values: 1 1 0 2x15}
    alert_rule_test:
      - {alertname: StreamuqWebhooksStuck, eval_time: 12m, exp_alerts: []}
      - alertname: StreamuqWebhooksStuck
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Alerts are not reaching a webhook."}
  - interval: 1m
    input_series:
      - {series: 'streamuq_webhook_dropped_total', values: 3 3 3 4 4}
    alert_rule_test:
      - {alertname: StreamuqWebhooksDropped, eval_time: 2m, exp_alerts: []}
      - alertname: StreamuqWebhooksDropped
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Alerts were given up undelivered."}
  - interval: 1m
    input_series:
      - {series: 'streamuq_alerts_firing{kind="bias"}', values: 0 0 1}
      - {series: 'streamuq_alerts_firing{kind="spread"}', values: 0 0 0}
      - {series: 'streamuq_alerts_firing{kind="challenger"}', values: 0 0 1}
    alert_rule_test:
      - {alertname: StreamuqForecastAlert, eval_time: 1m, exp_alerts: []}
      - alertname: StreamuqForecastAlert
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, kind: bias}
            exp_annotations: {summary: "A bias alert is open."}
  - interval: 1m
    input_series:
      - {series: 'up{job="streamuq-bridge"}', values: 0x9 1 0x10}
    alert_rule_test:
      - {alertname: StreamuqBridgeDown, eval_time: 9m, exp_alerts: []}
      - {alertname: StreamuqBridgeDown, eval_time: 13m, exp_alerts: []}
      - alertname: StreamuqBridgeDown
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: critical, job: streamuq-bridge}
            exp_annotations: {summary: "The bridge is down."}
  - interval: 1m
    input_series:
      - {series: 'streamuq_bridge_waiting{peer="to"}', values: 1 1 0 1x10}
    alert_rule_test:
      - {alertname: StreamuqBridgeWaiting, eval_time: 7m, exp_alerts: []}
      - alertname: StreamuqBridgeWaiting
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, peer: to}
            exp_annotations: {summary: "The bridge waits for its peer to. Its log has the cause."}
  - interval: 1m
    input_series:
      - {series: 'streamuq_bridge_lag_seconds', values: 200x4 400x15}
    alert_rule_test:
      - {alertname: StreamuqBridgeBehind, eval_time: 14m, exp_alerts: []}
      - alertname: StreamuqBridgeBehind
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The bridge is more than five minutes behind."}
  - interval: 1m
    input_series:
      - {series: 'streamuq_bridge_events_total', values: 0+100x40}
      - {series: 'streamuq_bridge_refused_total{code="limit"}', values: 0+4x19 80+10x20}
    alert_rule_test:
      - {alertname: StreamuqBridgeRefusing, eval_time: 25m, exp_alerts: []}
      - alertname: StreamuqBridgeRefusing
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The bridge's refusals exceed 5% of the events taken."}
  - interval: 1m
    input_series:
      - {series: 'streamuq_bridge_unpublished_total', values: 3 3 3 4 4}
    alert_rule_test:
      - {alertname: StreamuqBridgeGaveUp, eval_time: 2m, exp_alerts: []}
      - alertname: StreamuqBridgeGaveUp
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Results or dead letters were given up unpublished."}
