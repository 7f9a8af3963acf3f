# promtool test rules alerts_test.yml
# Each case has series on which the alert fires, and similar ones on which it must not.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: "PicketPrimaryDown: one sentinel that is cut off is no outage"
    interval: 1m
    input_series:
      - {series: 'picket_primary_up{group="bad", instance="s1"}', values: '0x10'}
      - {series: 'picket_primary_up{group="bad", instance="s2"}', values: '0x10'}
      - {series: 'picket_primary_up{group="fine", instance="s1"}', values: '0x10'}
      - {series: 'picket_primary_up{group="fine", instance="s2"}', values: '1x10'}
      - {series: 'picket_primary_objectively_down{group="fine", instance="s1"}', values: '0 0 0 0 0 1'}
    alert_rule_test:
      - alertname: PicketPrimaryDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, group: bad}
            exp_annotations:
              summary: "bad has no working primary, and no failover has replaced it."
              runbook: docs/guides/monitoring.md#picketprimarydown

  - name: "PicketNoQuorum: a majority on one side is enough"
    interval: 1m
    input_series:
      - {series: 'picket_quorum_reachable{group="bad", instance="s1"}', values: '0x10'}
      - {series: 'picket_quorum_reachable{group="bad", instance="s2"}', values: '0x10'}
      - {series: 'picket_quorum_reachable{group="fine", instance="s1"}', values: '0x10'}
      - {series: 'picket_quorum_reachable{group="fine", instance="s2"}', values: '1x10'}
    alert_rule_test:
      - alertname: PicketNoQuorum
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, group: bad}
            exp_annotations:
              summary: "bad cannot fail over: too few sentinels can reach each other."
              runbook: docs/guides/monitoring.md#picketnoquorum

  - name: "PicketNoPromotableReplica: one sentinel that sees a candidate is enough"
    interval: 1m
    input_series:
      - {series: 'picket_replicas_promotable{group="bad", instance="s1"}', values: '0x10'}
      - {series: 'picket_replicas_promotable{group="bad", instance="s2"}', values: '0x10'}
      - {series: 'picket_replicas_promotable{group="fine", instance="s1"}', values: '0x10'}
      - {series: 'picket_replicas_promotable{group="fine", instance="s2"}', values: '1x10'}
    alert_rule_test:
      - alertname: PicketNoPromotableReplica
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, group: bad}
            exp_annotations:
              summary: "bad cannot fail over: no replica may be promoted."
              runbook: docs/guides/monitoring.md#picketnopromotablereplica

  - name: "PicketSentinelsDisagree: a short delay is not a disagreement"
    interval: 1m
    input_series:
      - {series: 'picket_config_epoch{group="bad", instance="s1"}', values: '4x10'}
      - {series: 'picket_config_epoch{group="bad", instance="s2"}', values: '3x10'}
      - {series: 'picket_config_epoch{group="fine", instance="s1"}', values: '3 3 3 3 4 4'}
      - {series: 'picket_config_epoch{group="fine", instance="s2"}', values: '3 3 3 3 3 4'}
    alert_rule_test:
      - alertname: PicketSentinelsDisagree
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, group: bad}
            exp_annotations:
              summary: "A sentinel has missed a change of primary in bad."
              runbook: docs/guides/monitoring.md#picketsentinelsdisagree

  - name: "PicketDiskFailing: only the failing node"
    interval: 1m
    input_series:
      - {series: 'picket_node_disk_failing{instance="bad"}', values: '1x10'}
      - {series: 'picket_node_disk_failing{instance="fine"}', values: '0x10'}
    alert_rule_test:
      - alertname: PicketDiskFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: bad}
            exp_annotations:
              summary: "bad cannot write its data to disk."
              runbook: docs/guides/monitoring.md#picketdiskfailing

  - name: "PicketProcessDown: only Picket's jobs"
    interval: 1m
    input_series:
      - {series: 'up{job="picket-node", instance="bad"}', values: '0x10'}
      - {series: 'up{job="other", instance="fine"}', values: '0x10'}
    alert_rule_test:
      - alertname: PicketProcessDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, job: picket-node, instance: bad}
            exp_annotations:
              summary: "bad does not answer Prometheus."
              runbook: docs/guides/monitoring.md#picketprocessdown

  - name: "PicketVoterAbsent: only while no sentinel reaches all"
    interval: 1m
    input_series:
      - {series: 'picket_voters{group="bad", instance="s1"}', values: '3x10'}
      - {series: 'picket_voters{group="bad", instance="s2"}', values: '3x10'}
      - {series: 'picket_voters_reachable{group="bad", instance="s1"}', values: '2x10'}
      - {series: 'picket_voters_reachable{group="bad", instance="s2"}', values: '2x10'}
      - {series: 'picket_voters{group="fine", instance="s1"}', values: '3x10'}
      - {series: 'picket_voters{group="fine", instance="s2"}', values: '3x10'}
      - {series: 'picket_voters_reachable{group="fine", instance="s1"}', values: '3x10'}
      - {series: 'picket_voters_reachable{group="fine", instance="s2"}', values: '2x10'}
    alert_rule_test:
      - alertname: PicketVoterAbsent
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, group: bad}
            exp_annotations:
              summary: "No sentinel of bad reaches all the others."
              runbook: docs/guides/monitoring.md#picketvoterabsent

  - name: "PicketReplicaDisconnected: only if no sentinel sees the link"
    interval: 1m
    input_series:
      - {series: 'picket_replica_link_up{group="bad", instance="s1", addr="r:6379"}', values: '0x10'}
      - {series: 'picket_replica_link_up{group="bad", instance="s2", addr="r:6379"}', values: '0x10'}
      - {series: 'picket_replica_link_up{group="fine", instance="s1", addr="r:6379"}', values: '0x10'}
      - {series: 'picket_replica_link_up{group="fine", instance="s2", addr="r:6379"}', values: '1x10'}
    alert_rule_test:
      - alertname: PicketReplicaDisconnected
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, group: bad, addr: "r:6379"}
            exp_annotations:
              summary: "r:6379 is not following the primary of bad."
              runbook: docs/guides/monitoring.md#picketreplicadisconnected

  - name: "PicketReplicaLagging: a disconnected replica has its own alert"
    interval: 1m
    input_series:
      - {series: 'picket_replica_lag_bytes{group="bad", addr="r:6379"}', values: '33554432x10'}
      - {series: 'picket_replica_link_up{group="bad", addr="r:6379"}', values: '1x10'}
      - {series: 'picket_replica_lag_bytes{group="fine", addr="r:6379"}', values: '33554432x10'}
      - {series: 'picket_replica_link_up{group="fine", addr="r:6379"}', values: '0x10'}
    alert_rule_test:
      - alertname: PicketReplicaLagging
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, group: bad, addr: "r:6379"}
            exp_annotations:
              summary: "r:6379 is 32MiB behind the primary of bad."
              runbook: docs/guides/monitoring.md#picketreplicalagging

  - name: "PicketFlapping: a rolling restart of three nodes is not flapping"
    interval: 1m
    input_series:
      - {series: 'picket_failovers_total{group="bad"}', values: '0x25 1 2 3 4 4'}
      - {series: 'picket_failovers_total{group="fine"}', values: '0x25 1 2 3 3 3'}
    alert_rule_test:
      - alertname: PicketFlapping
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, group: bad}
            exp_annotations:
              summary: "bad has changed its primary more than three times in half an hour."
              runbook: docs/guides/monitoring.md#picketflapping

  - name: "PicketFailoverAborted: an old abort is forgotten"
    interval: 1m
    input_series:
      - {series: 'picket_failovers_aborted_total{group="bad"}', values: '0x15 1x5'}
      - {series: 'picket_failovers_aborted_total{group="fine"}', values: '0 1x20'}
    alert_rule_test:
      - alertname: PicketFailoverAborted
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, group: bad}
            exp_annotations:
              summary: "A failover or switchover of bad was given up."
              runbook: docs/guides/monitoring.md#picketfailoveraborted

  - name: "PicketProxyRefusing: no primary, or one that takes nothing; not a moment without one"
    interval: 1m
    input_series:
      - {series: 'picket_proxy_ready{instance="lost"}', values: '0x7'}
      - {series: 'picket_proxy_ready{instance="refused"}', values: '1x7'}
      - {series: 'picket_proxy_failed_requests_total{instance="refused", reason="expired"}', values: '0+5x7'}
      - {series: 'picket_proxy_ready{instance="fine"}', values: '1 1 1 1 1 0'}
      - {series: 'picket_proxy_failed_requests_total{instance="fine", reason="unsupported"}', values: '0+5x7'}
    alert_rule_test:
      - alertname: PicketProxyRefusing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: lost}
            exp_annotations:
              summary: "The proxy lost finds no primary for its clients' requests."
              runbook: docs/guides/monitoring.md#picketproxyrefusing
          - exp_labels: {severity: critical, instance: refused}
            exp_annotations:
              summary: "The proxy refused finds no primary for its clients' requests."
              runbook: docs/guides/monitoring.md#picketproxyrefusing

  - name: "PicketProxyUncertain: requests that had no effect do not count"
    interval: 1m
    input_series:
      - {series: 'picket_proxy_failed_requests_total{instance="bad", reason="uncertain"}', values: '0 0 3x5'}
      - {series: 'picket_proxy_failed_requests_total{instance="fine", reason="overtaken"}', values: '0+1x7'}
    alert_rule_test:
      - alertname: PicketProxyUncertain
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: "The proxy bad could not tell clients whether their writes ran."
              runbook: docs/guides/monitoring.md#picketproxyuncertain

  - name: "PicketProblem: problems with an alert of their own are left out"
    interval: 1m
    input_series:
      - {series: 'picket_problems{group="bad", code="dns"}', values: '1x10'}
      - {series: 'picket_problems{group="fine", code="absent-voter"}', values: '1x10'}
    alert_rule_test:
      - alertname: PicketProblem
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, group: bad, code: dns}
            exp_annotations:
              summary: "A sentinel reports the problem dns in bad."
              runbook: docs/guides/monitoring.md#picketproblem

  - name: "PicketMaintenanceLeftOn: an hour is fine"
    interval: 1m
    input_series:
      - {series: 'picket_maintenance{group="bad"}', values: '1x130'}
      - {series: 'picket_maintenance{group="fine"}', values: '0x70 1x60'}
    alert_rule_test:
      - alertname: PicketMaintenanceLeftOn
        eval_time: 125m
        exp_alerts:
          - exp_labels: {severity: warning, group: bad}
            exp_annotations:
              summary: "bad has been in maintenance for two hours, and will not fail over."
              runbook: docs/guides/monitoring.md#picketmaintenancelefton

  - name: "PicketSlowStateFile: a sentinel that saves nothing is not slow"
    interval: 1m
    input_series:
      - {series: 'picket_state_save_duration_seconds_sum{instance="bad"}', values: '0+0.5x40'}
      - {series: 'picket_state_save_duration_seconds_count{instance="bad"}', values: '0+1x40'}
      - {series: 'picket_state_save_duration_seconds_sum{instance="fine"}', values: '9x40'}
      - {series: 'picket_state_save_duration_seconds_count{instance="fine"}', values: '3x40'}
    alert_rule_test:
      - alertname: PicketSlowStateFile
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: "bad takes 500ms to save its state, which delays failovers."
              runbook: docs/guides/monitoring.md#picketslowstatefile

  - name: "PicketScriptsFailing: successes do not count"
    interval: 1m
    input_series:
      - {series: 'picket_scripts_total{instance="bad", result="failed"}', values: '0 0 1x5'}
      - {series: 'picket_scripts_total{instance="fine", result="succeeded"}', values: '0+1x7'}
    alert_rule_test:
      - alertname: PicketScriptsFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: "A script on bad failed for good, or was dropped."
              runbook: docs/guides/monitoring.md#picketscriptsfailing

  - name: "PicketRepeatedFullSyncs: partial syncs do not count"
    interval: 1m
    input_series:
      - {series: 'picket_node_syncs_total{instance="bad", kind="full"}', values: '0+1x30'}
      - {series: 'picket_node_syncs_total{instance="fine", kind="partial"}', values: '0+1x30'}
    alert_rule_test:
      - alertname: PicketRepeatedFullSyncs
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, kind: full}
            exp_annotations:
              summary: "bad has served more than four full syncs in half an hour."
              runbook: docs/guides/monitoring.md#picketrepeatedfullsyncs

  - name: "PicketMemoryNearLimit: neither a cache that evicts nor a node without a limit"
    interval: 1m
    input_series:
      - {series: 'picket_node_memory_used_bytes{instance="bad"}', values: '95x20'}
      - {series: 'picket_node_memory_limit_bytes{instance="bad"}', values: '100x20'}
      - {series: 'picket_node_evicted_keys_total{instance="bad"}', values: '0x20'}
      - {series: 'picket_node_memory_used_bytes{instance="cache"}', values: '95x20'}
      - {series: 'picket_node_memory_limit_bytes{instance="cache"}', values: '100x20'}
      - {series: 'picket_node_evicted_keys_total{instance="cache"}', values: '0+9x20'}
      - {series: 'picket_node_memory_used_bytes{instance="unlimited"}', values: '95x20'}
      - {series: 'picket_node_memory_limit_bytes{instance="unlimited"}', values: '0x20'}
      - {series: 'picket_node_evicted_keys_total{instance="unlimited"}', values: '0x20'}
    alert_rule_test:
      - alertname: PicketMemoryNearLimit
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad}
            exp_annotations:
              summary: "bad is at 95% of maxmemory, and is not evicting."
              runbook: docs/guides/monitoring.md#picketmemorynearlimit

  - name: "PicketFailedOver: a sentinel's restart is no failover"
    interval: 1m
    input_series:
      - {series: 'picket_failovers_total{group="bad"}', values: '0 0 1x5'}
      - {series: 'picket_failovers_total{group="fine"}', values: '2 2 0x5'}
    alert_rule_test:
      - alertname: PicketFailedOver
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: info, group: bad}
            exp_annotations:
              summary: "bad has a new primary."
              runbook: docs/guides/monitoring.md#picketfailedover

  - name: "PicketSlotsUnassigned: one sentinel with an old picture is no outage"
    interval: 1m
    input_series:
      - {series: 'picket_cluster_slots{group="bad", state="unassigned", instance="s1"}', values: '7x10'}
      - {series: 'picket_cluster_slots{group="bad", state="unassigned", instance="s2"}', values: '7x10'}
      - {series: 'picket_cluster_slots{group="fine", state="unassigned", instance="s1"}', values: '7x10'}
      - {series: 'picket_cluster_slots{group="fine", state="unassigned", instance="s2"}', values: '0x10'}
      - {series: 'picket_cluster_slots{group="fine", state="served", instance="s2"}', values: '16384x10'}
    alert_rule_test:
      - alertname: PicketSlotsUnassigned
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, group: bad}
            exp_annotations:
              summary: "No shard of bad owns 7 of its slots."
              runbook: docs/guides/monitoring.md#picketslotsunassigned

  - name: "PicketSlotClaimedTwice: one sentinel that has seen it is enough"
    interval: 1m
    input_series:
      - {series: 'picket_cluster_slot_conflicts{group="bad", instance="s1"}', values: '0x4 1x5'}
      - {series: 'picket_cluster_slot_conflicts{group="bad", instance="s2"}', values: '0x10'}
      - {series: 'picket_cluster_slot_conflicts{group="fine", instance="s1"}', values: '0x10'}
    alert_rule_test:
      - alertname: PicketSlotClaimedTwice
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, group: bad}
            exp_annotations:
              summary: "Two shards of bad claimed the same slot."
              runbook: docs/guides/monitoring.md#picketslotclaimedtwice
