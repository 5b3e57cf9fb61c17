# Rules about streams drop the instance, so that an alert carries on when its stream moves to another worker.
groups:
  - name: stream-kde-workers
    rules:
      - alert: StreamKDEWorkerDown
        # A worker is known by its metrics, since its job may have any name. Service discovery forgets a dead one, so
        # the last to go leaves no `up` at all.
        expr: |
          (up == 0 and on (job, instance) last_over_time(stream_kde_ready[1d]))
            or up{job="stream-kde"} == 0
            or absent(stream_kde_ready)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: A stream-kde worker cannot be scraped, or there is none.

      - alert: StreamKDEWorkerStalled
        expr: stream_kde_stalled == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Worker {{ $labels.instance }} makes no progress. Read its log and restart it.

      - alert: StreamKDEWorkerNotReady
        expr: stream_kde_ready == 0 unless stream_kde_stalled == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Worker {{ $labels.instance }} has not been ready for 10 minutes. Its /readyz says why.

      - alert: StreamKDECheckpointOld
        expr: stream_kde_checkpoint_age_seconds > 300
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Worker {{ $labels.instance }} has stored nothing for over 5 minutes. Read its log.

      - alert: StreamKDEProblem
        expr: max by (job, code, topic) (stream_kde_problem) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Workers report {{ $labels.code }} {{ $labels.topic }}. Their log gives the remedy.

      - alert: StreamKDELagHigh
        expr: |
          sum by (job, instance) (stream_kde_consumer_lag) > 1000
            > 60 * sum by (job, instance) (rate(stream_kde_records_total[5m]))
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Worker {{ $labels.instance }} is {{ $value | humanize }} records behind, over a minute's work.

      - alert: StreamKDERejectsHigh
        expr: |
          sum by (job) (rate(stream_kde_rejected_total[5m]))
            / sum by (job) (rate(stream_kde_records_total[5m])) > 0.01
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the records are rejected. Run `stream-kde rejected`."

  - name: stream-kde-streams
    rules:
      - alert: StreamKDEObservedShareFalling
        expr: |
          max by (job, stream) (stream_kde_recent_observed_ratio)
            < 0.75 * max by (job, stream) (stream_kde_observed_ratio)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Only {{ $value | humanizePercentage }} of the recent observations of {{ $labels.stream }} have a value.

      - alert: StreamKDEDrift
        expr: max by (job, stream) (stream_kde_drift > stream_kde_drift_threshold)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Recent values of {{ $labels.stream }} are {{ $value | humanizePercentage }} in rank from the long run.

  # An objective on the share under a threshold, for the demo's stream. Copy it with your own stream and figures.
  - name: stream-kde-example
    rules:
      - alert: StreamKDESlowShareHigh
        # From the native histogram, or else from classic buckets, which need 500 in metrics.buckets.
        expr: |
          (
            histogram_fraction(-Inf, 500, sum by (job, stream) (rate(stream_kde_distribution{stream="checkout"}[5m])))
            or
            sum by (job, stream) (rate(stream_kde_distribution_bucket{stream="checkout", le=~"500(\\.0)?"}[5m]))
              / sum by (job, stream) (rate(stream_kde_distribution_count{stream="checkout"}[5m]))
          ) < 0.99
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Only {{ $value | humanizePercentage }} of {{ $labels.stream }} is at or under 500, missing values included.
