# Routes the alerts of `lkplo notify`. Give the receiver your own ways to be told.
route:
  receiver: on-call
  group_by: [incident]
  group_wait: 0s # an incident that ends within this wait is never told of
  group_interval: 1m
receivers:
  - name: on-call
