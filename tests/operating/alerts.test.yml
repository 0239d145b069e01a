# For `promtool test rules`. Only the command `sick` may alert.
rule_files: [../../docs/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'breaker_command_calls_total{job="shop",group="users",command="sick",outcome="failed"}', values: 0+25x70 }
      - { series: 'breaker_command_calls_total{job="shop",group="users",command="sick",outcome="answered"}', values: 0+75x70 }
      - { series: 'breaker_command_calls_total{job="shop",group="users",command="well",outcome="failed"}', values: 0+1x70 }
      - { series: 'breaker_command_calls_total{job="shop",group="users",command="well",outcome="fallback"}', values: 0+99x70 }
      - { series: 'breaker_command_fallbacks_total{job="shop",group="users",command="sick",outcome="failure"}', values: 0+25x70 }
      - { series: 'breaker_command_fallbacks_total{job="shop",group="users",command="well",outcome="failure"}', values: 0+1x70 }
      - { series: 'breaker_command_fallbacks_total{job="shop",group="users",command="well",outcome="success"}', values: 0+99x70 }
      - { series: 'breaker_command_attempts_total{job="shop",group="users",command="sick",outcome="rejected"}', values: 0+50x70 }
      - { series: 'breaker_command_attempts_total{job="shop",group="users",command="sick",outcome="success"}', values: 0+50x70 }
      - { series: 'breaker_command_attempts_total{job="shop",group="users",command="well",outcome="rejected"}', values: 0x70 }
      - { series: 'breaker_command_state{job="shop",group="users",command="sick",state="open"}', values: 1 0 1 0 1 }
      - { series: 'breaker_command_state{job="shop",group="users",command="sick",state="half_open"}', values: 0 1 0 1 0 }
      - { series: 'breaker_command_state{job="shop",group="users",command="well",state="open"}', values: 0 0 0 1 0 }
      - { series: 'breaker_command_state{job="shop",group="users",command="sick",state="forced_closed"}', values: 1x70 }
      - { series: 'breaker_command_tripped_keys{job="shop",group="users",command="sick"}', values: 3x70 }
      - { series: 'breaker_command_tripped_keys{job="shop",group="users",command="well"}', values: 0x70 }
    alert_rule_test:
      - alertname: BreakerCallsFailing
        eval_time: 2m
        exp_alerts: []
      - alertname: BreakerCallsFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, job: shop, group: users, command: sick }
            exp_annotations: { summary: "25% of the callers of users/sick get a failure" }
      - alertname: BreakerFallbackFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, group: users, command: sick }
            exp_annotations: { summary: "The fallback of users/sick fails too" }
      - alertname: BreakerCircuitOpen
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, group: users, command: sick }
            exp_annotations: { summary: "The circuit of users/sick is open on 1 of its replicas" }
      - alertname: BreakerKeysOpen
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, group: users, command: sick }
            exp_annotations: { summary: "Open keys of users/sick: 3" }
      - alertname: BreakerRejecting
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, group: users, command: sick }
            exp_annotations: { summary: "Limits refuse 50% of the attempts of users/sick" }
      - alertname: BreakerLeftForced
        eval_time: 30m
        exp_alerts: []
      - alertname: BreakerLeftForced
        eval_time: 65m
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, group: users, command: sick, state: forced_closed }
            exp_annotations: { summary: "users/sick has been forced_closed for an hour" }
