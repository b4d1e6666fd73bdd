# docs/operations.md says what to do about each.
groups:
  - name: groundshift
    rules:
      - alert: GroundshiftDown
        expr: up{job="groundshift"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The API at {{ $labels.instance }} does not answer."
      - alert: GroundshiftRedisDown
        expr: groundshift_redis_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Redis does not answer, so no samples are published."
      - alert: GroundshiftNoWorker
        expr: sum(groundshift_processes{role="worker"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No worker is running."
      - alert: GroundshiftNoAnalyst
        expr: sum(groundshift_processes{role="analyst", active="true"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No analyst is active, so no earthquake would be declared."
      - alert: GroundshiftManyStationsDown
        expr: avg(groundshift_station_up) < 0.75
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over a quarter of the stations give no displacements."
      - alert: GroundshiftStationDown
        expr: groundshift_station_up == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Station {{ $labels.station }} gives no displacements; its status says why."
      - alert: GroundshiftStationGaps
        expr: groundshift_station_completeness_ratio < 0.9 and groundshift_station_up == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Station {{ $labels.station }} loses over a tenth of its epochs."
      - alert: GroundshiftLate
        expr: quantile(0.5, groundshift_station_latency_seconds) > 3
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Half of the stations' samples are over 3 s late."
      - alert: GroundshiftStreamStale
        expr: groundshift_stream_connected == 0 or groundshift_stream_age_seconds > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.kind }} stream {{ $labels.stream }} is down or stale."
      - alert: GroundshiftSamplesDropped
        expr: increase(groundshift_process_samples_dropped_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.process }} dropped samples that Redis or the disk did not take in time."
      - alert: GroundshiftProcessProblem
        expr: groundshift_process_problems > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.process }} reports a fault, such as a full disk; see groundshift status."
      - alert: GroundshiftClockOffset
        expr: abs(groundshift_process_clock_offset_seconds) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.process }} disagrees with the satellites' time."
