# A simulated grid, the monitor and everything around it. See docs/deployment.md.
#   sh deploy/make-secrets.sh && docker compose up --build --detach
name: modewatch

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local} # rotates, so a year of logs cannot fill the disk

services:
  simulator:
    <<: *confined
    build: .
    # Healthy for five minutes, and then the inter-area mode loses its damping.
    command: [simulate, falling-damping, --event, "300", --serve, "tcp://0.0.0.0:4712?id=1"]
    healthcheck: {disable: true}

  modewatch:
    <<: *confined
    build: .
    environment:
      MODEWATCH_SOURCES: ${MODEWATCH_SOURCES:-tcp://simulator:4712?id=1}
      MODEWATCH_INSTANCE: compose
      MODEWATCH_BROKER_URL: mqtt://mosquitto:1883
      MODEWATCH_BROKER_USERNAME: modewatch
      MODEWATCH_BROKER_PASSWORD_FILE: /run/secrets/mqtt_modewatch
    secrets: [mqtt_modewatch]
    volumes: ["modewatch:/var/lib/modewatch"]
    ports: ["127.0.0.1:8712:8712"]
    stop_grace_period: 30s
    depends_on: [mosquitto]

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    entrypoint: [sh, /mosquitto/config/start.sh]
    secrets: [mqtt_modewatch, mqtt_viewer, mqtt_pmu]
    volumes: ["./deploy/mosquitto:/mosquitto/config:ro", "mosquitto:/mosquitto/data"]
    ports: ["127.0.0.1:1883:1883"]

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=400d
      - --storage.tsdb.retention.size=20GB
      - --web.external-url=http://127.0.0.1:9090/
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    <<: *confined
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
      - --web.external-url=http://127.0.0.1:9093/
    volumes: ["./deploy/alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.2.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_admin
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/grid.json
      # A control room is offline: nothing is reported or fetched.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
    secrets: [grafana_admin]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

secrets:
  mqtt_modewatch: {file: ./deploy/secrets/mqtt_modewatch}
  mqtt_viewer: {file: ./deploy/secrets/mqtt_viewer}
  mqtt_pmu: {file: ./deploy/secrets/mqtt_pmu}
  grafana_admin: {file: ./deploy/secrets/grafana_admin}

volumes:
  modewatch:
  mosquitto:
  prometheus:
  alertmanager:
  grafana:
