default: &patient
  timeout_ms: 4000
  min_calls: 2
groups:
  users:
    failure_percent: 25
    commands:
      fetch_user:
        <<: *patient
        timeout_ms: 250
        open_ms: 2s
pools:
  users:
    max_concurrent: 4
