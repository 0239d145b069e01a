server:
  port: 9000
  routes:
    - id: users
hystrix:
  threadpool.users.core-size: '4'
  command:
    default:
      circuit-breaker.request-volume-threshold: 2
    "[Users#fetchUser(String,java.lang.Long)]":
      execution.isolation.thread.timeoutInMilliseconds: 999
---
hystrix.command:
  Users#fetchUser(String,java.lang.Long):
    execution: { isolation: { thread: { timeout-in-milliseconds: "250" } } }
    circuitBreaker:
      errorThresholdPercentage: 25
      sleep_window_in_milliseconds: 2000
