# promtool test rules: all is well for 40 minutes, and then each thing goes wrong.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'marginwire_accounts{shard="0"}', values: 5x40 stale}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireNoShardAtWork}
      - eval_time: 50m
        alertname: MarginwireNoShardAtWork
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No shard is margining.
  - interval: 1m
    input_series:
      - {series: 'marginwire_accounts{shard="0"}', values: 5x60}
      - {series: 'marginwire_accounts{shard="1"}', values: 5x40 stale}
      - {series: 'marginwire_shards', values: 2x60}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireShardUnowned}
      - eval_time: 50m
        alertname: MarginwireShardUnowned
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A shard has no worker, so its members are not margined.
  - interval: 1m
    input_series:
      - {series: 'marginwire_shard_commit_age_seconds', values: 0x40 60+60x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireNotCommitting}
      - eval_time: 50m
        alertname: MarginwireNotCommitting
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A worker cannot commit to Kafka, or hangs.
  - interval: 1m
    input_series:
      - {series: 'marginwire_latency_seconds_bucket{le="1.0"}', values: 0+100x40 4000x20}
      - {series: 'marginwire_latency_seconds_bucket{le="5.0"}', values: 0+100x60}
      - {series: 'marginwire_latency_seconds_bucket{le="+Inf"}', values: 0+100x60}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireSlow}
      - eval_time: 50m
        alertname: MarginwireSlow
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Input takes over 2 seconds to become margin.
  - interval: 1m
    input_series:
      - {series: 'marginwire_input_gaps_total', values: 0x44 1x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireInputLost}
      - eval_time: 50m
        alertname: MarginwireInputLost
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Input expired before it was read, so margins may be too low.
  - interval: 1m
    input_series:
      - {series: 'marginwire_overdue_calls{shard="0"}', values: 0x40 1x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireCallOverdue}
      - eval_time: 50m
        alertname: MarginwireCallOverdue
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A margin call is overdue.
  - interval: 1m
    input_series:
      - {series: 'marginwire_incomplete_accounts{shard="0"}', values: 0x36 1 1 0 0 1x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireAccountsIncomplete}
      - eval_time: 50m
        alertname: MarginwireAccountsIncomplete
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Some accounts' margins may be too low.
  - interval: 1m
    input_series:
      - {series: 'marginwire_overdue_payments{shard="0"}', values: 0x40 1x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwirePaymentOverdue}
      - eval_time: 50m
        alertname: MarginwirePaymentOverdue
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A payment has failed, or is not confirmed in time.
  - interval: 1m
    input_series:
      - {series: 'marginwire_suspect_prices{shard="0"}', values: 0x40 1x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwirePricesSuspect}
      - eval_time: 50m
        alertname: MarginwirePricesSuspect
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A price has jumped, and nothing has confirmed or ended it.
  - interval: 1m
    input_series:
      - {series: 'marginwire_stale_prices{shard="0"}', values: 0x40 3x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwirePricesStale}
      - eval_time: 50m
        alertname: MarginwirePricesStale
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Some underlyings' prices are stale.
  - interval: 1m
    input_series:
      - {series: 'marginwire_output_events_total{topic="calls"}', values: 0+9x60}
      - {series: 'marginwire_output_events_total{topic="rejects"}', values: 0x40 1+1x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireRejecting}
      - eval_time: 50m
        alertname: MarginwireRejecting
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Events are being rejected or held.
  - interval: 1m
    input_series:
      - {series: 'marginwire_snapshot_age_seconds{shard="0"}', values: 300x40 1900+60x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireSnapshotOld}
      - eval_time: 50m
        alertname: MarginwireSnapshotOld
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A shard has taken no snapshot for half an hour.
  - interval: 1m
    input_series:
      - {series: 'marginwire_alerts_pending{route="desk"}', values: 2x60}
      - {series: 'marginwire_alerts_delivered_total{route="desk"}', values: 0+1x40 40x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireAlertsUndelivered}
      - eval_time: 50m
        alertname: MarginwireAlertsUndelivered
        exp_alerts:
          - exp_labels: {severity: critical, route: desk}
            exp_annotations:
              summary: A route's receiver takes no alerts.
  - interval: 1m
    input_series:
      - {series: 'marginwire_validation_failures_total', values: 0x40 1x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireValidationFailing}
      - eval_time: 50m
        alertname: MarginwireValidationFailing
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The validator fails, so λ stands still.
  - interval: 1m
    input_series:
      - {series: 'up{job="marginwire",instance="a"}', values: 1x40 stale}
      - {series: 'up{job="other"}', values: 1x60}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireNoTargets}
      - eval_time: 50m
        alertname: MarginwireNoTargets
        exp_alerts:
          - exp_labels: {severity: critical, job: marginwire}
            exp_annotations:
              summary: Prometheus finds no worker.
  - interval: 1m
    input_series:
      - {series: 'up{job="marginwire",instance="a"}', values: 1x37 0 0 1 0x20}
      - {series: 'up{job="marginwire",instance="b"}', values: 1x60}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireTargetDown}
      - eval_time: 50m
        alertname: MarginwireTargetDown
        exp_alerts:
          - exp_labels: {severity: warning, job: marginwire, instance: a}
            exp_annotations:
              summary: Prometheus cannot read a worker's metrics.
  - interval: 1m
    input_series:
      - {series: 'up{job="marginwire",instance="a"}', values: 1x40 stale}
      - {series: 'up{job="marginwire",instance="b"}', values: 1x60}
      - {series: 'up{job="marginwire",instance="surge"}', values: _x6 1x3 stale}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireTargetGone}
      - eval_time: 55m
        alertname: MarginwireTargetGone
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: There are fewer workers than half an hour ago.
  # A standby takes over, and later only stands by.
  - interval: 1m
    input_series:
      - {series: 'marginwire_sequencer_active{instance="a"}', values: 1x20 stale}
      - {series: 'marginwire_sequencer_active{instance="b"}', values: 0x20 1x20 0x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireNoSequencerAtWork}
      - eval_time: 50m
        alertname: MarginwireNoSequencerAtWork
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No sequencer is at work, so no input reaches the shards.
  - interval: 1m
    input_series:
      - {series: 'marginwire_sequencer_active{instance="a"}', values: 1x40 stale}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireNoSequencerAtWork}
      - eval_time: 50m
        alertname: MarginwireNoSequencerAtWork
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No sequencer is at work, so no input reaches the shards.
  - interval: 1m
    input_series:
      - {series: 'marginwire_monitor_feed{state="live"}', values: 1x40 stale}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireNoMonitor}
      - eval_time: 50m
        alertname: MarginwireNoMonitor
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No monitor runs, so no alert is sent.
  - interval: 1m
    input_series:
      - {series: 'marginwire_clock_lag_seconds{instance="a"}', values: 1x38 90 1 31x20}
      - {series: 'marginwire_clock_lag_seconds{instance="b"}', values: 0x60}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireClockBehind}
      - eval_time: 50m
        alertname: MarginwireClockBehind
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The journal's clock is behind, so closes, expiries and deadlines wait.
  - interval: 1m
    input_series:
      - {series: 'marginwire_blocked_partitions', values: 0x40 1x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireInputBlocked}
      - eval_time: 50m
        alertname: MarginwireInputBlocked
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A producer's open transaction holds back input.
  - interval: 1m
    input_series:
      - {series: 'marginwire_set_aside{shard="0"}', values: 0x60}
      - {series: 'marginwire_set_aside{shard="1"}', values: 0x40 1x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireEventSetAside}
      - eval_time: 50m
        alertname: MarginwireEventSetAside
        exp_alerts:
          - exp_labels: {severity: critical, shard: "1"}
            exp_annotations:
              summary: The engine failed on an event, so some margins may be too low.
  - interval: 1m
    input_series:
      - {series: 'marginwire_alerts_reading{instance="a"}', values: 1x37 0 1 1 0x20}
      - {series: 'marginwire_alerts_reading{instance="b"}', values: 1x60}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireAlertsStopped}
      - eval_time: 50m
        alertname: MarginwireAlertsStopped
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: A monitor is not reading calls, breaches and notices.
  - interval: 1m
    input_series:
      - {series: 'marginwire_alerts_dropped_total{route="desk"}', values: 0x44 1x20}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireAlertsDropped}
      - eval_time: 50m
        alertname: MarginwireAlertsDropped
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A route had too many alerts waiting, and dropped some.
  # Counters that are first scraped at 1.
  - interval: 1m
    input_series:
      - {series: 'marginwire_input_gaps_total', values: _x48 1x50}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireInputLost}
      - {eval_time: 90m, alertname: MarginwireInputLost}
      - eval_time: 50m
        alertname: MarginwireInputLost
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Input expired before it was read, so margins may be too low.
  - interval: 1m
    input_series:
      - {series: 'marginwire_output_events_total{topic="rejects"}', values: _x48 1x50}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireRejecting}
      - {eval_time: 90m, alertname: MarginwireRejecting}
      - eval_time: 50m
        alertname: MarginwireRejecting
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Events are being rejected or held.
  - interval: 1m
    input_series:
      - {series: 'marginwire_validation_failures_total', values: _x48 1x50}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireValidationFailing}
      - {eval_time: 90m, alertname: MarginwireValidationFailing}
      - eval_time: 50m
        alertname: MarginwireValidationFailing
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The validator fails, so λ stands still.
  - interval: 1m
    input_series:
      - {series: 'marginwire_alerts_dropped_total{route="desk"}', values: _x48 1x50}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireAlertsDropped}
      - {eval_time: 90m, alertname: MarginwireAlertsDropped}
      - eval_time: 50m
        alertname: MarginwireAlertsDropped
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A route had too many alerts waiting, and dropped some.
  # Counters that are at 1 again when first scraped after a restart.
  - interval: 1m
    input_series:
      - {series: 'marginwire_input_gaps_total', values: 1x99}
      - {series: 'marginwire_input_gaps_created', values: 0x47 2850x50}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireInputLost}
      - {eval_time: 90m, alertname: MarginwireInputLost}
      - eval_time: 50m
        alertname: MarginwireInputLost
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Input expired before it was read, so margins may be too low.
  - interval: 1m
    input_series:
      - {series: 'marginwire_output_events_total{topic="rejects"}', values: 1x99}
      - {series: 'marginwire_output_events_created{topic="rejects"}', values: 0x47 2850x50}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireRejecting}
      - {eval_time: 90m, alertname: MarginwireRejecting}
      - eval_time: 50m
        alertname: MarginwireRejecting
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Events are being rejected or held.
  - interval: 1m
    input_series:
      - {series: 'marginwire_validation_failures_total', values: 1x99}
      - {series: 'marginwire_validation_failures_created', values: 0x47 2850x50}
    alert_rule_test:
      - {eval_time: 39m, alertname: MarginwireValidationFailing}
      - {eval_time: 90m, alertname: MarginwireValidationFailing}
      - eval_time: 50m
        alertname: MarginwireValidationFailing
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The validator fails, so λ stands still.
  # An old loss is not news after a gap in the scrapes.
  - interval: 1m
    input_series:
      - {series: 'marginwire_input_gaps_total', values: 1x20 stale _x25 1x20}
    alert_rule_test:
      - {eval_time: 50m, alertname: MarginwireInputLost}
