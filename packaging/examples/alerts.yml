# Prometheus alerts for nearfs. docs/operations.md says what to do about each.
groups:
  - name: nearfs
    rules:
      - alert: NearfsUnresponsive
        expr: nearfs_responsive == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The daemon at {{ $labels.instance }} does not give its status."
      - alert: NearfsLinkDown
        expr: nearfs_mount_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach its origin."
      - alert: NearfsBacklogOld
        expr: nearfs_mount_backlog_age_seconds > 3600
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has had the only copy of a change for over an hour."
      - alert: NearfsWriteBackProblem
        expr: nearfs_mount_problems > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has a problem; `nearfs status` names it."
      - alert: NearfsDataInSalvage
        expr: nearfs_mount_salvaged_files > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has changes that the origin could not take."
      - alert: NearfsPeerAwayWithChanges
        expr: nearfs_peer_connected == 0 and nearfs_peer_xlds > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} is away, and holds files that other sites may need."
      - alert: NearfsSitesWaiting
        expr: nearfs_origin_longest_wait_seconds > 300
        labels: {severity: critical}
        annotations:
          summary: "A site has waited 5 minutes for another; see `nearfs xld list`."
      - alert: NearfsExportNearlyFull
        expr: nearfs_origin_export_available_bytes < 0.1 * nearfs_origin_export_size_bytes
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The export's disk at {{ $labels.instance }} is over 90% full."
