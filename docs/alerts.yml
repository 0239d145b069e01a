# Prometheus alert rules for breaker. List this file under `rule_files`.
groups:
  - name: breaker
    rules:
      - alert: BreakerCallsFailing
        expr: |
          sum by (job, group, command) (rate(breaker_command_calls_total{outcome="failed"}[5m]))
            / sum by (job, group, command) (rate(breaker_command_calls_total[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the callers of {{ $labels.group }}/{{ $labels.command }} get a failure"

      - alert: BreakerFallbackFailing
        expr: |
          sum by (job, group, command) (rate(breaker_command_fallbacks_total{outcome!="success"}[5m]))
            / sum by (job, group, command) (rate(breaker_command_fallbacks_total[5m])) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The fallback of {{ $labels.group }}/{{ $labels.command }} fails too"

      # A circuit that probes goes back and forth between these two states.
      - alert: BreakerCircuitOpen
        expr: sum by (job, group, command) (breaker_command_state{state=~"open|half_open"}) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The circuit of {{ $labels.group }}/{{ $labels.command }} is open on {{ $value }} of its replicas"

      - alert: BreakerKeysOpen
        expr: max by (job, group, command) (breaker_command_tripped_keys) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Open keys of {{ $labels.group }}/{{ $labels.command }}: {{ $value }}"

      - alert: BreakerRejecting
        expr: |
          sum by (job, group, command) (rate(breaker_command_attempts_total{outcome="rejected"}[5m]))
            / sum by (job, group, command) (rate(breaker_command_attempts_total[5m])) > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Limits refuse {{ $value | humanizePercentage }} of the attempts of {{ $labels.group }}/{{ $labels.command }}"

      - alert: BreakerLeftForced
        expr: sum by (job, group, command, state) (breaker_command_state{state=~"forced_.*"}) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.group }}/{{ $labels.command }} has been {{ $labels.state }} for an hour"
