database:
  url: none
tenacity:
  FETCH_USER:
    circuitBreaker:
      sleepWindowInMillis: 2000
      errorThresholdPercentage: 25
      requestVolumeThreshold: 2
    threadpool:
      threadPoolCoreSize: 4
    executionIsolationThreadTimeoutInMillis: 250
