# What to do about each: docs/operations.md.
#
# `increase` needs a sample from before the counter rose. So a rule on a counter also asks whether the series is new
# and above 0, and whether a restarted process has brought it back to the value that it had.
groups:
  - name: marginwire
    rules:
      - alert: MarginwireNoTargets
        expr: 'absent(up{job="marginwire"})'
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Prometheus finds no worker.
      - alert: MarginwireTargetDown
        expr: 'up{job="marginwire"} == 0'
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Prometheus cannot read a worker's metrics.
      - alert: MarginwireTargetGone
        expr: 'count(up{job="marginwire"}) < count(up{job="marginwire"} offset 30m)'
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: There are fewer workers than half an hour ago.
      - alert: MarginwireNoSequencerAtWork
        expr: "absent(marginwire_sequencer_active == 1)"
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No sequencer is at work, so no input reaches the shards.
      - alert: MarginwireNoMonitor
        expr: "absent(marginwire_monitor_feed)"
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No monitor runs, so no alert is sent.
      - alert: MarginwireNoShardAtWork
        expr: "absent(marginwire_accounts)"
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No shard is margining.
      - alert: MarginwireShardUnowned
        expr: "count(count by (shard) (marginwire_accounts)) < max(marginwire_shards)"
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A shard has no worker, so its members are not margined.
      - alert: MarginwireNotCommitting
        expr: "max(marginwire_shard_commit_age_seconds) > 30 or max(marginwire_sequencer_commit_age_seconds) > 30"
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A worker cannot commit to Kafka, or hangs.
      - alert: MarginwireSlow
        expr: "histogram_quantile(0.99, sum by (le) (rate(marginwire_latency_seconds_bucket[2m]))) > 2"
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Input takes over 2 seconds to become margin.
      - alert: MarginwireClockBehind
        expr: "max(marginwire_clock_lag_seconds) > 30"
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The journal's clock is behind, so closes, expiries and deadlines wait.
      - alert: MarginwireInputBlocked
        expr: "max(marginwire_blocked_partitions) > 0"
        labels: {severity: warning}
        annotations:
          summary: A producer's open transaction holds back input.
      - alert: MarginwireEventSetAside
        expr: "max by (shard) (marginwire_set_aside) > 0"
        labels: {severity: critical}
        annotations:
          summary: The engine failed on an event, so some margins may be too low.
      - alert: MarginwireInputLost
        expr: >-
          sum(increase(marginwire_input_gaps_total[10m])) > 0
          or sum(max_over_time(marginwire_input_gaps_total[10m])
            unless last_over_time(marginwire_input_gaps_total[1d] offset 10m)) > 0
          or sum(marginwire_input_gaps_total
            and time() - marginwire_input_gaps_created < 600) > 0
        labels: {severity: critical}
        annotations:
          summary: Input expired before it was read, so margins may be too low.
      - alert: MarginwireCallOverdue
        expr: "sum(marginwire_overdue_calls) > 0"
        labels: {severity: critical}
        annotations:
          summary: A margin call is overdue.
      - alert: MarginwireAccountsIncomplete
        expr: "sum(marginwire_incomplete_accounts) > 0"
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Some accounts' margins may be too low.
      - alert: MarginwirePaymentOverdue
        expr: "sum(marginwire_overdue_payments) > 0"
        labels: {severity: critical}
        annotations:
          summary: A payment has failed, or is not confirmed in time.
      - alert: MarginwirePricesSuspect
        expr: "max(marginwire_suspect_prices) > 0"
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A price has jumped, and nothing has confirmed or ended it.
      - alert: MarginwirePricesStale
        expr: "max(marginwire_stale_prices) > 0"
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Some underlyings' prices are stale.
      - alert: MarginwireRejecting
        expr: >-
          sum(increase(marginwire_output_events_total{topic="rejects"}[5m])) > 0
          or sum(max_over_time(marginwire_output_events_total{topic="rejects"}[5m])
            unless last_over_time(marginwire_output_events_total{topic="rejects"}[1d] offset 5m)) > 0
          or sum(marginwire_output_events_total{topic="rejects"}
            and time() - marginwire_output_events_created{topic="rejects"} < 300) > 0
        labels: {severity: warning}
        annotations:
          summary: Events are being rejected or held.
      - alert: MarginwireSnapshotOld
        expr: "max(marginwire_snapshot_age_seconds) > 1800"
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A shard has taken no snapshot for half an hour.
      - alert: MarginwireAlertsStopped
        expr: "avg_over_time(marginwire_alerts_reading[2m]) < 0.5" # an average, to see a loop of restarts too
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A monitor is not reading calls, breaches and notices.
      - alert: MarginwireAlertsUndelivered
        expr: >-
          sum by (route) (marginwire_alerts_pending) > 0
          and sum by (route) (increase(marginwire_alerts_delivered_total[5m])) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A route's receiver takes no alerts.
      - alert: MarginwireAlertsDropped
        expr: >-
          sum(increase(marginwire_alerts_dropped_total[10m])) > 0
          or sum(max_over_time(marginwire_alerts_dropped_total[10m])
            unless last_over_time(marginwire_alerts_dropped_total[1d] offset 10m)) > 0
        labels: {severity: critical}
        annotations:
          summary: A route had too many alerts waiting, and dropped some.
      - alert: MarginwireValidationFailing
        expr: >-
          sum(increase(marginwire_validation_failures_total[30m])) > 0
          or sum(max_over_time(marginwire_validation_failures_total[30m])
            unless last_over_time(marginwire_validation_failures_total[1d] offset 30m)) > 0
          or sum(marginwire_validation_failures_total
            and time() - marginwire_validation_failures_created < 1800) > 0
        labels: {severity: warning}
        annotations:
          summary: The validator fails, so λ stands still.
