spring.application.name: shop
resilience4j:
  circuitbreaker:
    configs:
      default:
        sliding-window-size: 4
        minimum-number-of-calls: 4
        permitted-number-of-calls-in-half-open-state: 2
        wait-duration-in-open-state: 1m
    instances:
      fetchUser:
        baseConfig: default
        ignoreExceptions:
          - com.example.NoSuchUserException
  retry:
    instances:
      fetchUser:
        maxAttempts: 1
  timelimiter:
    instances:
      fetchUser:
        timeoutDuration: 250ms
