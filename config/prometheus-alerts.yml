# Alert rules for syncd's /metrics. The scrape needs `http.token`:
#
#   scrape_configs:
#     - job_name: syncd
#       authorization: {credentials_file: /etc/prometheus/syncd-token}
#       static_configs: [{targets: ["127.0.0.1:9440"]}]
#
# Daemons that share a state report the same gauges, hence `max by`.
groups:
  - name: syncd
    rules:
      - alert: SyncdDown
        expr: up{job="syncd"} == 0
        for: 5m
        annotations: {summary: "syncd on {{ $labels.instance }} does not answer"}
      - alert: SyncdNoRecentSuccess
        # Make this a few times the job's interval.
        expr: time() - max by (sync_job) (syncd_last_success_timestamp_seconds) > 3 * 3600
        for: 10m
        annotations: {summary: "Job {{ $labels.sync_job }} has had no clean run for three hours"}
      - alert: SyncdFailed
        expr: max by (sync_job) (syncd_failed) == 1
        for: 30m
        annotations: {summary: "A run or the scheduled reconcile of job {{ $labels.sync_job }} failed; see syncd status"}
      - alert: SyncdOverdue
        expr: max by (sync_job) (syncd_overdue) == 1
        annotations: {summary: "Job {{ $labels.sync_job }} is late, or its run takes too long; see syncd status"}
      - alert: SyncdAlertsUndelivered
        expr: max(syncd_undelivered_alerts) > 0
        for: 15m
        annotations: {summary: "One of syncd's alert URLs takes no alerts; syncd status says why"}
      - alert: SyncdLeaverKeepsAccess
        expr: max by (sync_job) (syncd_failing_removals) > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Job {{ $labels.sync_job }} cannot take someone's access away"}
      - alert: SyncdHeld
        expr: max by (sync_job) (syncd_held) == 1
        annotations: {summary: "The guard holds job {{ $labels.sync_job }}; see syncd status"}
      - alert: SyncdLeaverWaits
        expr: max by (sync_job) (syncd_held_removals) > 0
        for: 4h
        labels: {severity: critical}
        annotations: {summary: "{{ $value }} people keep access behind the held run of job {{ $labels.sync_job }}"}
      - alert: SyncdFailingRecords
        expr: max by (sync_job) (syncd_failing_records) > 0
        for: 1h
        annotations: {summary: "{{ $value }} records of job {{ $labels.sync_job }} keep failing"}
      - alert: SyncdDrift
        expr: max by (sync_job) (syncd_drift) > 0
        annotations: {summary: "The target of job {{ $labels.sync_job }} was changed behind syncd's back"}
      - alert: SyncdPausedForLong
        expr: max by (sync_job) (syncd_paused) == 1
        for: 1d
        annotations: {summary: "Job {{ $labels.sync_job }} has been paused for a day"}
      - alert: SyncdThrottled
        expr: sum by (target) (rate(syncd_throttled_requests_total[15m])) > 1
        for: 30m
        annotations: {summary: "{{ $labels.target }} keeps turning requests away; set its rate_limit"}
