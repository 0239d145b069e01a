hystrix:
  threadpool:
    default: {coreSize: 4}
    shop: {coreSize: 8, maximumSize: 12, allowMaximumSizeToDivergeFromCoreSize: true, maxQueueSize: 20, keepAliveTimeMinutes: 2}
  command.pay.threadPoolKeyOverride: users
