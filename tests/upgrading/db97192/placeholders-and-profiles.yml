spring.profiles.active: ${CORPUS_NOT_SET:prod}, eu
own.calls: 5
info.version: @project.version@
hystrix.command.pay.circuitBreaker.requestVolumeThreshold: ${own.calls}0
---
spring.config.activate.on-profile: prod & (us | eu)
hystrix.command.default.execution.isolation.thread.timeoutInMilliseconds: ${CORPUS_NOT_SET:900}
---
spring.profiles: '!prod'
hystrix.command.default.execution.isolation.thread.timeoutInMilliseconds: 9
