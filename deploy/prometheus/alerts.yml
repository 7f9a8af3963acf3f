# Each alert has an entry of the same name in docs/guides/monitoring.md. Every sentinel reports
# on a group, so the rules reduce their reports to one alert. If fleets that share a
# Prometheus use the same group name, add a label that tells them apart to each "by".
groups:
  - name: picket
    rules:
      - alert: PicketPrimaryDown
        expr: max by (group) (picket_primary_objectively_down) == 1 or max by (group) (picket_primary_up) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.group }} has no working primary, and no failover has replaced it."
          runbook: docs/guides/monitoring.md#picketprimarydown

      - alert: PicketNoQuorum
        expr: max by (group) (picket_quorum_reachable) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.group }} cannot fail over: too few sentinels can reach each other."
          runbook: docs/guides/monitoring.md#picketnoquorum

      - alert: PicketNoPromotableReplica
        expr: max by (group) (picket_replicas_promotable) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.group }} cannot fail over: no replica may be promoted."
          runbook: docs/guides/monitoring.md#picketnopromotablereplica

      - alert: PicketSentinelsDisagree
        expr: max by (group) (picket_config_epoch) != min by (group) (picket_config_epoch)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "A sentinel has missed a change of primary in {{ $labels.group }}."
          runbook: docs/guides/monitoring.md#picketsentinelsdisagree

      - alert: PicketSlotsUnassigned
        expr: min by (group) (picket_cluster_slots{state="unassigned"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No shard of {{ $labels.group }} owns {{ $value }} of its slots."
          runbook: docs/guides/monitoring.md#picketslotsunassigned

      - alert: PicketProxyRefusing
        expr: picket_proxy_ready == 0 or sum without (reason) (increase(picket_proxy_failed_requests_total{reason="expired"}[2m])) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The proxy {{ $labels.instance }} finds no primary for its clients' requests."
          runbook: docs/guides/monitoring.md#picketproxyrefusing

      - alert: PicketDiskFailing
        expr: picket_node_disk_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its data to disk."
          runbook: docs/guides/monitoring.md#picketdiskfailing

      - alert: PicketProcessDown
        expr: up{job=~"picket-.+"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer Prometheus."
          runbook: docs/guides/monitoring.md#picketprocessdown

      - alert: PicketVoterAbsent
        expr: min by (group) (picket_voters - picket_voters_reachable) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "No sentinel of {{ $labels.group }} reaches all the others."
          runbook: docs/guides/monitoring.md#picketvoterabsent

      - alert: PicketReplicaDisconnected
        expr: max by (group, addr) (picket_replica_link_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.addr }} is not following the primary of {{ $labels.group }}."
          runbook: docs/guides/monitoring.md#picketreplicadisconnected

      - alert: PicketReplicaLagging
        expr: min by (group, addr) (picket_replica_lag_bytes and picket_replica_link_up == 1) > 16 * 1024 * 1024
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.addr }} is {{ $value | humanize1024 }}B behind the primary of {{ $labels.group }}."
          runbook: docs/guides/monitoring.md#picketreplicalagging

      - alert: PicketFlapping
        expr: max by (group) (increase(picket_failovers_total[30m])) > 3.5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }} has changed its primary more than three times in half an hour."
          runbook: docs/guides/monitoring.md#picketflapping

      - alert: PicketFailoverAborted
        expr: sum by (group) (increase(picket_failovers_aborted_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A failover or switchover of {{ $labels.group }} was given up."
          runbook: docs/guides/monitoring.md#picketfailoveraborted

      - alert: PicketProxyUncertain
        expr: sum without (reason) (increase(picket_proxy_failed_requests_total{reason="uncertain"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "The proxy {{ $labels.instance }} could not tell clients whether their writes ran."
          runbook: docs/guides/monitoring.md#picketproxyuncertain

      - alert: PicketProblem
        expr: max by (group, code) (picket_problems{code!~"unreachable|absent-voter|no-quorum|no-majority|no-candidate|maintenance|slots-unassigned"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A sentinel reports the problem {{ $labels.code }} in {{ $labels.group }}."
          runbook: docs/guides/monitoring.md#picketproblem

      - alert: PicketSlotClaimedTwice
        expr: max by (group) (picket_cluster_slot_conflicts) > 0
        labels: {severity: warning}
        annotations:
          summary: "Two shards of {{ $labels.group }} claimed the same slot."
          runbook: docs/guides/monitoring.md#picketslotclaimedtwice

      - alert: PicketMaintenanceLeftOn
        expr: max by (group) (picket_maintenance) == 1
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }} has been in maintenance for two hours, and will not fail over."
          runbook: docs/guides/monitoring.md#picketmaintenancelefton

      - alert: PicketSlowStateFile
        expr: rate(picket_state_save_duration_seconds_sum[30m]) / rate(picket_state_save_duration_seconds_count[30m]) > 0.25
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes {{ $value | humanizeDuration }} to save its state, which delays failovers."
          runbook: docs/guides/monitoring.md#picketslowstatefile

      - alert: PicketScriptsFailing
        expr: sum by (instance) (increase(picket_scripts_total{result!="succeeded"}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A script on {{ $labels.instance }} failed for good, or was dropped."
          runbook: docs/guides/monitoring.md#picketscriptsfailing

      - alert: PicketRepeatedFullSyncs
        expr: increase(picket_node_syncs_total{kind="full"}[30m]) > 4.5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has served more than four full syncs in half an hour."
          runbook: docs/guides/monitoring.md#picketrepeatedfullsyncs

      - alert: PicketMemoryNearLimit
        expr: >-
          picket_node_memory_used_bytes / (picket_node_memory_limit_bytes > 0) > 0.9
          unless increase(picket_node_evicted_keys_total[1h]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at {{ $value | humanizePercentage }} of maxmemory, and is not evicting."
          runbook: docs/guides/monitoring.md#picketmemorynearlimit

      - alert: PicketFailedOver
        expr: max by (group) (increase(picket_failovers_total[10m])) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.group }} has a new primary."
          runbook: docs/guides/monitoring.md#picketfailedover
