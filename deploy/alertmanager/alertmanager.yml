route:
  receiver: administrators
  group_by: [alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h
  routes:
    # An incident speaks for its alarms. They stay on Alertmanager's page, and are sent to nobody.
    - matchers: ['alertname=~"LowDamping|ForcedOscillation|HighAmplitude|Islanding|DataLoss|IncidentHandled|IncidentRelabelled"']
      receiver: nobody
    - matchers: ['alertname="Incident"']
      receiver: control-room
      # One thread for each incident, through all its changes. The monitor has already waited.
      group_by: [alertname, zone, id]
      group_wait: 0s
      group_interval: 10s
      # The rules make the hourly reminders, and stop them for an incident that is acknowledged or shelved.
      # Keep this under --data.retention (5 days), or Alertmanager forgets the thread and never resolves it.
      repeat_interval: 4d
    - matchers: ['audience="operator"']
      receiver: control-room
      group_by: [alertname, zone, id]
      group_wait: 0s
      group_interval: 10s
      repeat_interval: 1h

inhibit_rules:
  - source_matchers: ['alertname="IncidentRelabelled"']
    target_matchers: ['alertname="Incident"']
    equal: [zone, id, kind, severity, source, called]
  - source_matchers: ['alertname="ModewatchBlind"']
    target_matchers: ['alertname=~"ModewatchNoVerdict|ModewatchLagging"']
    equal: [zone]

# Replace the two webhooks' addresses with your pager's or chat's, or take the # off the lines for e-mail.
# Until then alerts show only on Alertmanager's page.
receivers:
  - name: nobody
  - name: control-room
    webhook_configs:
      - url: http://127.0.0.1:8713/control-room
        send_resolved: true
    #email_configs:
    #  - to: control-room@example.org
    #    from: modewatch@example.org
    #    smarthost: mail.example.org:587
    #    require_tls: true
    #    send_resolved: true
    #    headers:
    #      Subject: >-
    #        {{ with .Alerts.Firing }}{{ with index . 0 }}{{ .Labels.severity | toUpper }}: {{ .Annotations.summary }}{{ end }}
    #        {{- else }}OVER: {{ (index .Alerts 0).Annotations.summary }}{{ end }}
    #    html: ""
    #    text: >-
    #      {{ range .Alerts.Firing }}{{ .Annotations.description }} {{ else }}It is over.{{ end }}
  - name: administrators
    webhook_configs:
      - url: http://127.0.0.1:8713/administrators
        send_resolved: true
