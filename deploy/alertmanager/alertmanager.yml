route:
  receiver: administrators
  group_by: [alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h
  routes:
    - matchers: ['audience="operator"']
      receiver: control-room
      # One thread for each alarm, through its changes of severity. The monitor has already waited.
      group_by: [alertname, zone, id]
      group_wait: 0s
      group_interval: 10s
      repeat_interval: 1h

inhibit_rules:
  - source_matchers: ['alertname="ModewatchBlind"']
    target_matchers: ['alertname=~"ModewatchNoVerdict|ModewatchLagging"']
    equal: [zone]

# Replace these two addresses with your pager's or chat's. Until then alerts show only on Alertmanager's page.
receivers:
  - name: control-room
    webhook_configs:
      - url: http://127.0.0.1:8713/control-room
        send_resolved: true
  - name: administrators
    webhook_configs:
      - url: http://127.0.0.1:8713/administrators
        send_resolved: true
