# For a Prometheus on the same host as the monitor and Alertmanager, without containers.
global:
  # The monitor updates its modes every 5 s.
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  # The rules and the dashboards look for this job's name.
  - job_name: modewatch
    # If the monitor has a token:
    # authorization: {credentials_file: /etc/prometheus/modewatch-token}
    static_configs:
      - targets: ["127.0.0.1:8712"]
