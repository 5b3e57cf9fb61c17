# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a worker that cannot be scraped, but not one that restarts
    interval: 1m
    input_series:
      - {series: 'up{job="stream-kde", instance="a"}', values: 1 0x5}
      - {series: 'up{job="stream-kde", instance="b"}', values: 1 1 1 1 0 1}
      - {series: 'stream_kde_ready{job="stream-kde", instance="b"}', values: 1x5}
    alert_rule_test:
      - eval_time: 4m
        alertname: StreamKDEWorkerDown
        exp_alerts:
          - exp_labels: {severity: critical, job: stream-kde, instance: a}
            exp_annotations: {summary: "A stream-kde worker cannot be scraped, or there is none."}

  - name: no worker at all
    interval: 1m
    input_series:
      - {series: 'up{job="stream-kde", instance="a"}', values: 1 1 stale}
      - {series: 'stream_kde_ready{job="stream-kde", instance="a"}', values: 1 1 stale}
    alert_rule_test:
      - {eval_time: 1m, alertname: StreamKDEWorkerDown}
      - eval_time: 5m
        alertname: StreamKDEWorkerDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "A stream-kde worker cannot be scraped, or there is none."}

  - name: workers scraped by annotation, in one job with other pods
    interval: 1m
    input_series:
      - {series: 'up{job="kubernetes-pods", instance="a"}', values: 1x15}
      - {series: 'stream_kde_ready{job="kubernetes-pods", instance="a"}', values: 1x15}
      - {series: 'up{job="kubernetes-pods", instance="b"}', values: 1x5 0x9}
      - {series: 'stream_kde_ready{job="kubernetes-pods", instance="b"}', values: 1x5 stale}
      - {series: 'up{job="kubernetes-pods", instance="other"}', values: 0x15}
    alert_rule_test:
      - {eval_time: 5m, alertname: StreamKDEWorkerDown}
      - eval_time: 15m
        alertname: StreamKDEWorkerDown
        exp_alerts:
          - exp_labels: {severity: critical, job: kubernetes-pods, instance: b}
            exp_annotations: {summary: "A stream-kde worker cannot be scraped, or there is none."}

  - name: checkpoints that have stopped, and a problem that lasts
    interval: 1m
    input_series:
      - {series: 'stream_kde_checkpoint_age_seconds{instance="a"}', values: 0+60x10}
      - {series: 'stream_kde_checkpoint_age_seconds{instance="b"}', values: 4x10}
      - {series: 'stream_kde_problem{instance="a", code="missing_source", topic="t"}', values: 1x10}
      - {series: 'stream_kde_problem{instance="b", code="missing_source", topic="t"}', values: 1x10}
      - {series: 'stream_kde_problem{instance="b", code="held_up"}', values: 1 1 stale}
    alert_rule_test:
      - {eval_time: 5m, alertname: StreamKDECheckpointOld}
      - eval_time: 7m
        alertname: StreamKDECheckpointOld
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: Worker a has stored nothing for over 5 minutes. Read its log.}
      - eval_time: 7m
        alertname: StreamKDEProblem
        exp_alerts:
          - exp_labels: {severity: warning, code: missing_source, topic: t}
            exp_annotations: {summary: Workers report missing_source t. Their log gives the remedy.}

  - name: a stalled worker and a slow recovery each get one alert
    interval: 1m
    input_series:
      - {series: 'stream_kde_stalled{instance="a"}', values: 1x15}
      - {series: 'stream_kde_ready{instance="a"}', values: 0x15}
      - {series: 'stream_kde_stalled{instance="b"}', values: 0x15}
      - {series: 'stream_kde_ready{instance="b"}', values: 0x15}
    alert_rule_test:
      - eval_time: 2m
        alertname: StreamKDEWorkerStalled
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: Worker a makes no progress. Read its log and restart it.}
      - {eval_time: 9m, alertname: StreamKDEWorkerNotReady}
      - eval_time: 11m
        alertname: StreamKDEWorkerNotReady
        exp_alerts:
          - exp_labels: {severity: warning, instance: b}
            exp_annotations: {summary: Worker b has not been ready for 10 minutes. Its /readyz says why.}

  - name: lag is judged against the worker's pace
    interval: 1m
    input_series:
      - {series: 'stream_kde_consumer_lag{instance="slow", partition="0"}', values: 30000x15}
      - {series: 'stream_kde_consumer_lag{instance="slow", partition="1"}', values: 20000x15}
      - {series: 'stream_kde_records_total{instance="slow"}', values: 0+6000x15}
      - {series: 'stream_kde_consumer_lag{instance="fast", partition="2"}', values: 50000x15}
      - {series: 'stream_kde_records_total{instance="fast"}', values: 0+6000000x15}
      - {series: 'stream_kde_consumer_lag{instance="idle", partition="3"}', values: 2x15}
      - {series: 'stream_kde_records_total{instance="idle"}', values: 7x15}
    alert_rule_test:
      - {eval_time: 4m, alertname: StreamKDELagHigh}
      - eval_time: 12m
        alertname: StreamKDELagHigh
        exp_alerts:
          - exp_labels: {severity: warning, instance: slow}
            exp_annotations: {summary: "Worker slow is 50k records behind, over a minute's work."}

  - name: many rejects, but not a few
    interval: 1m
    input_series:
      - {series: 'stream_kde_records_total{job="many"}', values: 0+1000x15}
      - {series: 'stream_kde_rejected_total{job="many", reason="one"}', values: 0+30x15}
      - {series: 'stream_kde_rejected_total{job="many", reason="other"}', values: 0+20x15}
      - {series: 'stream_kde_records_total{job="few"}', values: 0+1000x15}
      - {series: 'stream_kde_rejected_total{job="few", reason="one"}', values: 0+2x15}
    alert_rule_test:
      - eval_time: 12m
        alertname: StreamKDERejectsHigh
        exp_alerts:
          - exp_labels: {severity: warning, job: many}
            exp_annotations: {summary: 5% of the records are rejected. Run `stream-kde rejected`.}

  - name: an observed share that falls, but not one that was always low
    interval: 1m
    input_series:
      - {series: 'stream_kde_observed_ratio{stream="failing"}', values: 0.9x15}
      - {series: 'stream_kde_recent_observed_ratio{stream="failing"}', values: 0.9 0.9 0.4x13}
      - {series: 'stream_kde_observed_ratio{stream="sparse"}', values: 0.2x15}
      - {series: 'stream_kde_recent_observed_ratio{stream="sparse"}', values: 0.19x15}
    alert_rule_test:
      - {eval_time: 10m, alertname: StreamKDEObservedShareFalling}
      - eval_time: 13m
        alertname: StreamKDEObservedShareFalling
        exp_alerts:
          - exp_labels: {severity: warning, stream: failing}
            exp_annotations: {summary: Only 40% of the recent observations of failing have a value.}

  - name: drift that lasts, even across a move, but not a blip
    interval: 1m
    input_series:
      - {series: 'stream_kde_drift{instance="a", stream="shifted"}', values: 0.2 0.2 0.2 stale}
      - {series: 'stream_kde_drift_threshold{instance="a", stream="shifted"}', values: 0.08 0.08 0.08 stale}
      - {series: 'stream_kde_drift{instance="b", stream="shifted"}', values: _ _ _ 0.2x5}
      - {series: 'stream_kde_drift_threshold{instance="b", stream="shifted"}', values: _ _ _ 0.08x5}
      - {series: 'stream_kde_drift{instance="a", stream="steady"}', values: 0.02x4 0.1 0.1 0.02}
      - {series: 'stream_kde_drift_threshold{instance="a", stream="steady"}', values: 0.08x8}
    alert_rule_test:
      - eval_time: 6m
        alertname: StreamKDEDrift
        exp_alerts:
          - exp_labels: {severity: warning, stream: shifted}
            exp_annotations: {summary: Recent values of shifted are 20% in rank from the long run.}

  - name: too small a share under the threshold, over all workers together
    interval: 1m
    input_series:
      - {series: 'stream_kde_distribution_bucket{instance="a", stream="checkout", le="500.0"}', values: 0+300x20}
      - {series: 'stream_kde_distribution_count{instance="a", stream="checkout"}', values: 0+300x20}
      - {series: 'stream_kde_distribution_bucket{instance="b", stream="checkout", le="500.0"}', values: 0+98x10 1060+80x9}
      - {series: 'stream_kde_distribution_count{instance="b", stream="checkout"}', values: 0+100x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: StreamKDESlowShareHigh}
      - eval_time: 18m
        alertname: StreamKDESlowShareHigh
        exp_alerts:
          - exp_labels: {severity: warning, stream: checkout}
            exp_annotations: {summary: "Only 95% of checkout is at or under 500, missing values included."}
