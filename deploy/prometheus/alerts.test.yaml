# Run with: promtool test rules deploy/prometheus/alerts.test.yaml
rule_files:
  - alerts.yaml
tests:
  - name: one short outage and clients' own mistakes raise nothing
    interval: 1m
    input_series:
      - series: up{job="synod", namespace="synod", instance="a"}
        values: 1x9 0 1x29
      - series: synod_has_leader{job="synod", namespace="synod", process="a"}
        values: 1x9 0 1x29
      - series: synod_live_voters{job="synod", namespace="synod", process="a"}
        values: 5x9 2 4x2 5x26
      - series: synod_peer_up{job="synod", namespace="synod", process="l", peer="b"}
        values: 1x9 0x2 1x27
      - series: synod_voters{job="synod", namespace="synod", process="a"}
        values: 5x40
      - series: synod_spare_disks{job="synod", namespace="synod", process="a", kind="learner"}
        values: 1x9 0x9 1x20
      - series: synod_quorum_size{job="synod", namespace="synod", kind="classic"}
        values: 3x40
      - series: synod_alarm{job="synod", namespace="synod", kind="corrupt"}
        values: 0x40
      - series: synod_learner_lag_slots{job="synod", namespace="synod", process="a"}
        values: 0x9 5000 0x29
      - series: synod_elections_total{job="synod", namespace="synod", process="a"}
        values: 1x9 2x30
      - series: synod_request_errors_total{job="synod", namespace="synod", code="INVALID_ARGUMENT"}
        values: 0+50x40
      - series: synod_request_errors_total{job="synod", namespace="synod", code="UNAVAILABLE"}
        values: 0+1x40
      - series: synod_request_duration_seconds_count{job="synod", namespace="synod", process="a"}
        values: 0+100x40
      - series: synod_commit_duration_seconds_bucket{job="synod", namespace="synod", process="a", le="0.05"}
        values: 0+100x40
      - series: synod_commit_duration_seconds_bucket{job="synod", namespace="synod", process="a", le="+Inf"}
        values: 0+100x40
      - series: synod_sync_duration_seconds_bucket{job="synod", namespace="synod", process="a", le="0.05"}
        values: 0+100x40
      - series: synod_sync_duration_seconds_bucket{job="synod", namespace="synod", process="a", le="+Inf"}
        values: 0+100x40
      - series: synod_quota_used_bytes{job="synod", namespace="synod", store="keys"}
        values: 700x40
      - series: synod_quota_bytes{job="synod", namespace="synod", store="keys"}
        values: 1000x40
      - series: synod_event_loop_lag_seconds_bucket{job="synod", namespace="synod", process="a", le="0.064"}
        values: 0+100x40
      - series: synod_event_loop_lag_seconds_bucket{job="synod", namespace="synod", process="a", le="0.256"}
        values: 0+100x40
      - series: synod_event_loop_lag_seconds_bucket{job="synod", namespace="synod", process="a", le="+Inf"}
        values: 0+100x40
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[40m])
        eval_time: 39m
        exp_samples: []

  - name: SynodNoLearner
    interval: 1m
    input_series:
      - series: up{job="synod", namespace="synod", instance="a"}
        values: 1x40
      - series: synod_has_leader{job="synod", namespace="synod", process="l"}
        values: 1x4 stale
    alert_rule_test:
      - { alertname: SynodNoLearner, eval_time: 4m, exp_alerts: [] }
      - alertname: SynodNoLearner
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: synod }
            exp_annotations:
              summary: No learner is up, so no client is served.
              runbook: docs/monitoring.md#synodnolearner

  - name: SynodQuorumLost
    interval: 1m
    input_series:
      - series: synod_live_voters{job="synod", namespace="synod", process="a"}
        values: 3x4 2x35
      - series: synod_quorum_size{job="synod", namespace="synod", kind="classic"}
        values: 3x40
      - series: synod_quorum_size{job="synod", namespace="synod", kind="fast"}
        values: 4x40
    alert_rule_test:
      - { alertname: SynodQuorumLost, eval_time: 4m, exp_alerts: [] }
      - alertname: SynodQuorumLost
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: synod }
            exp_annotations:
              summary: Too few acceptors answer to read and write.
              runbook: docs/monitoring.md#synodquorumlost

  - name: SynodNoLeader
    interval: 1m
    input_series:
      - series: synod_has_leader{job="synod", namespace="synod", process="a"}
        values: 0x40
      - series: synod_has_leader{job="synod", namespace="synod", process="b"}
        values: 1x4 0x35
    alert_rule_test:
      - { alertname: SynodNoLeader, eval_time: 4m, exp_alerts: [] }
      - alertname: SynodNoLeader
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: synod }
            exp_annotations:
              summary: No learner knows of a leader.
              runbook: docs/monitoring.md#synodnoleader

  - name: SynodAlarm
    interval: 1m
    input_series:
      - series: synod_alarm{job="synod", namespace="synod", kind="corrupt"}
        values: 0x4 1x35
    alert_rule_test:
      - { alertname: SynodAlarm, eval_time: 4m, exp_alerts: [] }
      - alertname: SynodAlarm
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: synod, kind: corrupt }
            exp_annotations:
              summary: The corrupt alarm is raised.
              runbook: docs/monitoring.md#synodalarm

  - name: SynodVoterMissing
    interval: 1m
    input_series:
      - series: synod_live_voters{job="synod", namespace="synod", process="a"}
        values: 4x40
      - series: synod_voters{job="synod", namespace="synod", process="a"}
        values: 5x40
    alert_rule_test:
      - { alertname: SynodVoterMissing, eval_time: 4m, exp_alerts: [] }
      - alertname: SynodVoterMissing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod }
            exp_annotations:
              summary: An acceptor does not answer or may not vote.
              runbook: docs/monitoring.md#synodvotermissing

  - name: SynodNoSpareDisk
    interval: 1m
    input_series:
      - series: synod_spare_disks{job="synod", namespace="synod", process="a", kind="learner"}
        values: 0x40
      # One learner's poor view of the acceptors is not the cluster's state.
      - series: synod_spare_disks{job="synod", namespace="synod", process="a", kind="acceptor"}
        values: 0x40
      - series: synod_spare_disks{job="synod", namespace="synod", process="b", kind="acceptor"}
        values: 1x40
    alert_rule_test:
      - { alertname: SynodNoSpareDisk, eval_time: 14m, exp_alerts: [] }
      - alertname: SynodNoSpareDisk
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod, kind: learner }
            exp_annotations:
              summary: Losing one more learner's disk could lose data.
              runbook: docs/monitoring.md#synodnosparedisk

  - name: SynodProcessDown
    interval: 1m
    input_series:
      - series: up{job="synod", namespace="synod", instance="a"}
        values: 0x40
      - series: up{job="synod", namespace="synod", instance="b"}
        values: 1x17 0x2 1x19
    alert_rule_test:
      - { alertname: SynodProcessDown, eval_time: 4m, exp_alerts: [] }
      - alertname: SynodProcessDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod, instance: a }
            exp_annotations:
              summary: a cannot be scraped.
              runbook: docs/monitoring.md#synodprocessdown

  - name: SynodLearnerBehind
    interval: 1m
    input_series:
      - series: synod_learner_lag_slots{job="synod", namespace="synod", process="a"}
        values: 5000x40
    alert_rule_test:
      - { alertname: SynodLearnerBehind, eval_time: 4m, exp_alerts: [] }
      - alertname: SynodLearnerBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod, process: a }
            exp_annotations:
              summary: a is more than 1,000 slots behind.
              runbook: docs/monitoring.md#synodlearnerbehind

  - name: SynodFrequentElections
    interval: 1m
    input_series:
      - series: synod_elections_total{job="synod", namespace="synod", process="a"}
        values: 0+1x40
    alert_rule_test:
      - { alertname: SynodFrequentElections, eval_time: 4m, exp_alerts: [] }
      - alertname: SynodFrequentElections
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod }
            exp_annotations:
              summary: There were more than five elections in 15 minutes.
              runbook: docs/monitoring.md#synodfrequentelections

  - name: SynodRequestsFailing
    interval: 1m
    input_series:
      - series: synod_request_errors_total{job="synod", namespace="synod", code="UNAVAILABLE"}
        values: 0+10x40
      - series: synod_request_duration_seconds_count{job="synod", namespace="synod", process="a"}
        values: 0+100x40
    alert_rule_test:
      - { alertname: SynodRequestsFailing, eval_time: 4m, exp_alerts: [] }
      - alertname: SynodRequestsFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod }
            exp_annotations:
              summary: More than 5% of requests fail through no fault of the client.
              runbook: docs/monitoring.md#synodrequestsfailing

  - name: SynodSlowCommits
    interval: 1m
    input_series:
      - series: synod_commit_duration_seconds_bucket{job="synod", namespace="synod", process="a", le="0.05"}
        values: 0+1x40
      - series: synod_commit_duration_seconds_bucket{job="synod", namespace="synod", process="a", le="1"}
        values: 0+100x40
      - series: synod_commit_duration_seconds_bucket{job="synod", namespace="synod", process="a", le="+Inf"}
        values: 0+100x40
    alert_rule_test:
      - { alertname: SynodSlowCommits, eval_time: 4m, exp_alerts: [] }
      - alertname: SynodSlowCommits
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod }
            exp_annotations:
              summary: The p99 of commits is above 500 ms.
              runbook: docs/monitoring.md#synodslowcommits

  - name: SynodSlowDisk
    interval: 1m
    input_series:
      - series: synod_sync_duration_seconds_bucket{job="synod", namespace="synod", process="a", le="0.05"}
        values: 0+1x40
      - series: synod_sync_duration_seconds_bucket{job="synod", namespace="synod", process="a", le="1"}
        values: 0+100x40
      - series: synod_sync_duration_seconds_bucket{job="synod", namespace="synod", process="a", le="+Inf"}
        values: 0+100x40
    alert_rule_test:
      - { alertname: SynodSlowDisk, eval_time: 4m, exp_alerts: [] }
      - alertname: SynodSlowDisk
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod, process: a }
            exp_annotations:
              summary: The p99 of syncs on a is above 100 ms.
              runbook: docs/monitoring.md#synodslowdisk

  - name: SynodQuotaNearlyFull
    interval: 1m
    input_series:
      - series: synod_quota_used_bytes{job="synod", namespace="synod", store="keys"}
        values: 900x40
      - series: synod_quota_bytes{job="synod", namespace="synod", store="keys"}
        values: 1000x40
    alert_rule_test:
      - { alertname: SynodQuotaNearlyFull, eval_time: 4m, exp_alerts: [] }
      - alertname: SynodQuotaNearlyFull
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod, store: keys }
            exp_annotations:
              summary: The keys take more than 80% of their quota.
              runbook: docs/monitoring.md#synodquotanearlyfull

  - name: SynodEventLoopBlocked
    interval: 1m
    input_series:
      - series: synod_event_loop_lag_seconds_bucket{job="synod", namespace="synod", process="a", le="0.064"}
        values: 0+50x40
      - series: synod_event_loop_lag_seconds_bucket{job="synod", namespace="synod", process="a", le="0.256"}
        values: 0+100x40
      - series: synod_event_loop_lag_seconds_bucket{job="synod", namespace="synod", process="a", le="+Inf"}
        values: 0+100x40
    alert_rule_test:
      - { alertname: SynodEventLoopBlocked, eval_time: 4m, exp_alerts: [] }
      - alertname: SynodEventLoopBlocked
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod, process: a }
            exp_annotations:
              summary: a leaves work waiting for more than 100 ms.
              runbook: docs/monitoring.md#synodeventloopblocked

  - name: SynodBackupOverdue
    interval: 5m
    input_series:
      - series: synod_backup_age_seconds{job="synod", namespace="stopped", process="a"}
        values: 0+300x170
      - series: synod_backup_age_seconds{job="synod", namespace="never", process="a"}
        values: Inf+0x170
      # One run is missed, and one learner lags and has heard of none.
      - series: synod_backup_age_seconds{job="synod", namespace="sound", process="a"}
        values: 0+300x143 0+300x26
      - series: synod_backup_age_seconds{job="synod", namespace="sound", process="b"}
        values: Inf+0x170
    alert_rule_test:
      - { alertname: SynodBackupOverdue, eval_time: 6h30m, exp_alerts: [] }
      - alertname: SynodBackupOverdue
        eval_time: 14h
        exp_alerts:
          - exp_labels: { severity: warning, namespace: stopped }
            exp_annotations: &overdue
              summary: No backup has succeeded for 13 hours, or none ever.
              runbook: docs/monitoring.md#synodbackupoverdue
          - exp_labels: { severity: warning, namespace: never }
            exp_annotations: *overdue

  - name: SynodNoProcess, when every pod of one cluster has gone
    interval: 1m
    input_series:
      - series: up{job="synod", namespace="synod", instance="a"}
        values: 1x9 stale
      - series: up{job="synod", namespace="other", instance="a"}
        values: 1x40
    alert_rule_test:
      - { alertname: SynodNoProcess, eval_time: 12m, exp_alerts: [] }
      - alertname: SynodNoProcess
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: synod }
            exp_annotations:
              summary: Prometheus finds no process to scrape.
              runbook: docs/monitoring.md#synodnoprocess

  - name: SynodNoProcess, when no pod has ever run
    interval: 1m
    input_series: []
    alert_rule_test:
      - { alertname: SynodNoProcess, eval_time: 2m, exp_alerts: [] }
      - alertname: SynodNoProcess
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: synod }
            exp_annotations:
              summary: Prometheus finds no process to scrape.
              runbook: docs/monitoring.md#synodnoprocess

  - name: SynodProcessMissing
    interval: 1m
    input_series:
      - series: synod_peer_up{job="synod", namespace="synod", process="l0", peer="pending"}
        values: 1x9 0x30
      - series: synod_peer_up{job="synod", namespace="synod", process="l0", peer="down"}
        values: 0x40
      - series: up{job="synod", namespace="synod", instance="down"}
        values: 0x40
      - series: synod_peer_up{job="synod", namespace="synod", process="l0", peer="a0"}
        values: 0x40
      - series: synod_peer_up{job="synod", namespace="synod", process="p0", peer="a0"}
        values: 1x40
    alert_rule_test:
      - { alertname: SynodProcessMissing, eval_time: 12m, exp_alerts: [] }
      - alertname: SynodProcessMissing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod, peer: pending }
            exp_annotations:
              summary: pending is reached by none of its peers.
              runbook: docs/monitoring.md#synodprocessmissing

  - name: SynodDiskNearlyFull
    interval: 1m
    input_series:
      - series: synod_disk_free_bytes{job="synod", namespace="synod", process="a"}
        values: 310x19 290x20
      - series: synod_disk_size_bytes{job="synod", namespace="synod", process="a"}
        values: 1000x40
    alert_rule_test:
      - { alertname: SynodDiskNearlyFull, eval_time: 25m, exp_alerts: [] }
      - alertname: SynodDiskNearlyFull
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod, process: a }
            exp_annotations:
              summary: a has less than 30% of its disk free.
              runbook: docs/monitoring.md#synoddisknearlyfull

  - name: SynodMixedVersions
    interval: 1m
    input_series:
      - series: synod_build_info{job="synod", namespace="synod", instance="a", version="1.1.0"}
        values: 1x200
      - series: synod_build_info{job="synod", namespace="synod", instance="b", version="1.1.0"}
        values: 1x79 stale
      - series: synod_build_info{job="synod", namespace="synod", instance="b", version="1.2.0"}
        values: _x80 1x120
      - series: process_start_time_seconds{job="synod", namespace="synod", instance="a"}
        values: 1x200
    alert_rule_test:
      - { alertname: SynodMixedVersions, eval_time: 130m, exp_alerts: [] }
      - alertname: SynodMixedVersions
        eval_time: 150m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod }
            exp_annotations:
              summary: The processes have run different versions for an hour.
              runbook: docs/monitoring.md#synodmixedversions

  - name: SynodMixedVersions, with a process of release 1.0.0
    interval: 1m
    input_series:
      - series: synod_build_info{job="synod", namespace="synod", instance="a", version="1.1.0"}
        values: 1x80
      - series: process_start_time_seconds{job="synod", namespace="synod", instance="b"}
        values: 1x80
    alert_rule_test:
      - { alertname: SynodMixedVersions, eval_time: 50m, exp_alerts: [] }
      - alertname: SynodMixedVersions
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod }
            exp_annotations:
              summary: The processes have run different versions for an hour.
              runbook: docs/monitoring.md#synodmixedversions

  - name: SynodCertificateExpiring
    interval: 1m
    input_series:
      - series: synod_certificate_expiry_timestamp_seconds{job="synod", namespace="synod", process="a", port="peer", kind="authority"}
        values: 1210800x60
      - series: synod_certificate_expiry_timestamp_seconds{job="synod", namespace="synod", process="a", port="peer", kind="certificate"}
        values: 9000000x60
    alert_rule_test:
      - { alertname: SynodCertificateExpiring, eval_time: 30m, exp_alerts: [] }
      - alertname: SynodCertificateExpiring
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, namespace: synod, port: peer, kind: authority }
            exp_annotations:
              summary: The authority of the peer port expires within 14 days.
              runbook: docs/monitoring.md#synodcertificateexpiring
