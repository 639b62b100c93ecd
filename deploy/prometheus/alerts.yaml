# Each alert has an entry in the runbook in docs/monitoring.md, and a test in alerts.test.yaml.
groups:
  - name: synod
    rules:
      - alert: SynodNoProcess
        expr: |-
          (count by (namespace) (present_over_time(up{job="synod"}[6h])) unless count by (namespace) (up{job="synod"}))
            or absent_over_time(up{job="synod"}[6h])
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Prometheus finds no process to scrape.
          runbook: docs/monitoring.md#synodnoprocess

      - alert: SynodNoLearner
        expr: count by (namespace) (up{job="synod"}) unless count by (namespace) (synod_has_leader{job="synod"})
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: No learner is up, so no client is served.
          runbook: docs/monitoring.md#synodnolearner

      - alert: SynodQuorumLost
        expr: |-
          max by (namespace) (synod_live_voters{job="synod"})
            < max by (namespace) (synod_quorum_size{job="synod", kind=~"phase1|classic"})
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Too few acceptors answer to read and write.
          runbook: docs/monitoring.md#synodquorumlost

      - alert: SynodNoLeader
        expr: max by (namespace) (synod_has_leader{job="synod"}) == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: No learner knows of a leader.
          runbook: docs/monitoring.md#synodnoleader

      - alert: SynodAlarm
        expr: max by (namespace, kind) (synod_alarm{job="synod"}) > 0
        labels:
          severity: critical
        annotations:
          summary: The {{ $labels.kind }} alarm is raised.
          runbook: docs/monitoring.md#synodalarm

      - alert: SynodVoterMissing
        expr: max by (namespace) (synod_live_voters{job="synod"}) < max by (namespace) (synod_voters{job="synod"})
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: An acceptor does not answer or may not vote.
          runbook: docs/monitoring.md#synodvotermissing

      - alert: SynodNoSpareDisk
        expr: max by (namespace, kind) (synod_spare_disks{job="synod"}) < 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Losing one more {{ $labels.kind }}'s disk could lose data.
          runbook: docs/monitoring.md#synodnosparedisk

      - alert: SynodProcessDown
        expr: max by (namespace, instance) (up{job="synod"}) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
          runbook: docs/monitoring.md#synodprocessdown

      # Prometheus does not know of a pod that is Pending or was never made, and its peers do.
      - alert: SynodProcessMissing
        expr: |-
          max by (namespace, peer) (synod_peer_up{job="synod"}) == 0
            unless on (namespace, peer) label_replace(up{job="synod"} == 0, "peer", "$1", "instance", "(.*)")
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.peer }} is reached by none of its peers."
          runbook: docs/monitoring.md#synodprocessmissing

      - alert: SynodDiskNearlyFull
        expr: min by (namespace, process) (synod_disk_free_bytes{job="synod"} / synod_disk_size_bytes{job="synod"}) < 0.3
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.process }} has less than 30% of its disk free."
          runbook: docs/monitoring.md#synoddisknearlyfull

      # Release 1.0.0 does not give its version.
      - alert: SynodMixedVersions
        expr: |-
          count by (namespace) (count by (namespace, version) (
            synod_build_info{job="synod"} or on (namespace, instance) process_start_time_seconds{job="synod"}
          )) > 1
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: The processes have run different versions for an hour.
          runbook: docs/monitoring.md#synodmixedversions

      - alert: SynodCertificateExpiring
        expr: min by (namespace, port, kind) (synod_certificate_expiry_timestamp_seconds{job="synod"}) - time() < 14 * 86400
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The {{ $labels.kind }} of the {{ $labels.port }} port expires within 14 days.
          runbook: docs/monitoring.md#synodcertificateexpiring

      - alert: SynodLearnerBehind
        expr: max by (namespace, process) (synod_learner_lag_slots{job="synod"}) > 1000
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.process }} is more than 1,000 slots behind."
          runbook: docs/monitoring.md#synodlearnerbehind

      - alert: SynodFrequentElections
        expr: sum by (namespace) (increase(synod_elections_total{job="synod"}[15m])) > 5
        labels:
          severity: warning
        annotations:
          summary: There were more than five elections in 15 minutes.
          runbook: docs/monitoring.md#synodfrequentelections

      - alert: SynodRequestsFailing
        expr: |-
          sum by (namespace) (
            rate(synod_request_errors_total{job="synod", code=~"UNAVAILABLE|DEADLINE_EXCEEDED|RESOURCE_EXHAUSTED|INTERNAL|DATA_LOSS"}[5m])
          ) > 0.05 * sum by (namespace) (rate(synod_request_duration_seconds_count{job="synod"}[5m]))
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: More than 5% of requests fail through no fault of the client.
          runbook: docs/monitoring.md#synodrequestsfailing

      - alert: SynodSlowCommits
        expr: |-
          histogram_quantile(0.99, sum by (namespace, le) (rate(synod_commit_duration_seconds_bucket{job="synod"}[5m]))) > 0.5
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The p99 of commits is above 500 ms.
          runbook: docs/monitoring.md#synodslowcommits

      - alert: SynodSlowDisk
        expr: |-
          histogram_quantile(
            0.99, sum by (namespace, process, le) (rate(synod_sync_duration_seconds_bucket{job="synod"}[5m]))
          ) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The p99 of syncs on {{ $labels.process }} is above 100 ms.
          runbook: docs/monitoring.md#synodslowdisk

      - alert: SynodQuotaNearlyFull
        expr: |-
          max by (namespace, store) (synod_quota_used_bytes{job="synod"})
            > 0.8 * max by (namespace, store) (synod_quota_bytes{job="synod"} > 0)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The {{ $labels.store }} take more than 80% of their quota.
          runbook: docs/monitoring.md#synodquotanearlyfull

      - alert: SynodEventLoopBlocked
        expr: |-
          histogram_quantile(0.99,
            sum by (namespace, process, le) (rate(synod_event_loop_lag_seconds_bucket{job="synod"}[5m]))
          ) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.process }} leaves work waiting for more than 100 ms."
          runbook: docs/monitoring.md#synodeventloopblocked

      - alert: SynodBackupOverdue
        expr: min by (namespace) (synod_backup_age_seconds{job="synod"}) > 6 * 3600
        for: 7h
        labels:
          severity: warning
        annotations:
          summary: No backup has succeeded for 13 hours, or none ever.
          runbook: docs/monitoring.md#synodbackupoverdue
