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

x-nats: &nats
  <<: *confined
  profiles: [cluster]
  image: nats:2.15.1-alpine
  entrypoint: [sh, /etc/nats/start.sh]
  secrets: [nats_route, mqtt_modewatch, mqtt_viewer]
  networks: {default: {aliases: [nats]}}

x-member: &member
  <<: *confined
  profiles: [cluster]
  build: .
  command: [worker, /etc/modewatch.toml]
  environment:
    MODEWATCH_SOURCES: ${MODEWATCH_SOURCES:-tcp://simulator:4712?id=1}
  secrets: [mqtt_modewatch]
  networks: {default: {aliases: [modewatch]}} # each serves the whole cluster's metrics
  stop_grace_period: 30s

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

  # In place of modewatch and mosquitto. See docs/cluster.md.
  #   docker compose --profile cluster up --build --detach --scale modewatch=0 --scale mosquitto=0
  nats-1:
    <<: *nats
    command: [nats-1, "nats-1:6222", "nats-2:6222", "nats-3:6222"]
    volumes: ["./deploy/nats:/etc/nats:ro", "nats-1:/data"]
    ports: ["127.0.0.1:1884:1883"]
  nats-2:
    <<: *nats
    command: [nats-2, "nats-1:6222", "nats-2:6222", "nats-3:6222"]
    volumes: ["./deploy/nats:/etc/nats:ro", "nats-2:/data"]
    ports: ["127.0.0.1:1885:1883"]
  nats-3:
    <<: *nats
    command: [nats-3, "nats-1:6222", "nats-2:6222", "nats-3:6222"]
    volumes: ["./deploy/nats:/etc/nats:ro", "nats-3:/data"]
    ports: ["127.0.0.1:1886:1883"]
  worker-1:
    <<: *member
    hostname: worker-1
    volumes: ["./deploy/cluster.toml:/etc/modewatch.toml:ro", "worker-1:/var/lib/modewatch"]
    ports: ["127.0.0.1:8721:8712"]
  worker-2:
    <<: *member
    hostname: worker-2
    volumes: ["./deploy/cluster.toml:/etc/modewatch.toml:ro", "worker-2:/var/lib/modewatch"]
    ports: ["127.0.0.1:8722:8712"]
  worker-3:
    <<: *member
    hostname: worker-3
    volumes: ["./deploy/cluster.toml:/etc/modewatch.toml:ro", "worker-3:/var/lib/modewatch"]
    ports: ["127.0.0.1:8723:8712"]
  ingress-1:
    <<: *member
    command: [worker, --ingress, /etc/modewatch.toml]
    hostname: ingress-1
    volumes: ["./deploy/cluster.toml:/etc/modewatch.toml:ro", "ingress-1:/var/lib/modewatch"]
  ingress-2:
    <<: *member
    command: [worker, --ingress, /etc/modewatch.toml]
    hostname: ingress-2
    volumes: ["./deploy/cluster.toml:/etc/modewatch.toml:ro", "ingress-2:/var/lib/modewatch"]

secrets:
  nats_route: {file: ./deploy/secrets/nats_route}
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
  nats-1:
  nats-2:
  nats-3:
  worker-1:
  worker-2:
  worker-3:
  ingress-1:
  ingress-2:
