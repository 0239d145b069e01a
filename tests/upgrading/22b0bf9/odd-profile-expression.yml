hystrix.command.default.execution.isolation.thread.timeoutInMilliseconds: 700
---
spring.profiles: (dev
server.port: 1
