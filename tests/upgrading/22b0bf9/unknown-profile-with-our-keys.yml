spring.profiles.active: ${CORPUS_NOT_SET}
hystrix.command.default.execution.isolation.thread.timeoutInMilliseconds: 700
---
spring.profiles: dev
hystrix.command.default.execution.isolation.thread.timeoutInMilliseconds: 9
---
spring.profiles: default
hystrix.command.pay.circuitBreaker.requestVolumeThreshold: 5
