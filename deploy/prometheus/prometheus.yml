global:
  # The monitor updates its modes every 5 s.
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # The rules and the dashboards look for this job's name.
  - job_name: modewatch
    # If the monitor has a token:
    # authorization: {credentials_file: /run/secrets/http_token}
    static_configs:
      - targets: ["modewatch:8712"]
