# A whole deployment to try out: docker compose -f docker/compose.yaml up --build
# Nothing in it has a password, so every port is published on loopback only.
name: streamsmash

x-streamsmash: &streamsmash
  build: { context: .., dockerfile: docker/Dockerfile }
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  restart: unless-stopped

x-worker: &worker
  <<: *streamsmash
  stop_grace_period: 30s
  volumes:
    - ./stack/settings.yaml:/etc/streamsmash/settings.yaml:ro
    - library:/var/lib/streamsmash:ro
  depends_on:
    plant: { condition: service_healthy }

services:
  kafka:
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:29093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:29092,OUTSIDE://:9092,CONTROLLER://:29093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:29092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      # One broker holds the only copy, also of Kafka's own topics.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_LOG_SEGMENT_BYTES: "67108864"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:29092", --list]
      interval: 10s
      timeout: 20s
      start_period: 60s

  plant:
    <<: *streamsmash
    entrypoint: [entrypoint, python, -m, streamsmash.demo]
    command: ["kafka:29092", sensors, /var/lib/streamsmash/pumps.smash]
    volumes: ["library:/var/lib/streamsmash"]
    healthcheck:
      test: [CMD, test, -f, /var/lib/streamsmash/pumps.smash]
      interval: 5s
      start_period: 120s
    depends_on:
      kafka: { condition: service_healthy }

  worker-1:
    <<: *worker
    ports: ["127.0.0.1:9464:9464"]

  worker-2:
    <<: *worker
    ports: ["127.0.0.1:9465:9464"]

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./stack/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../configs/monitoring/alerts.yml:/etc/prometheus/alerts.yml:ro

  alertmanager:
    image: prom/alertmanager:v0.28.1
    command: [--config.file=/etc/alertmanager/alertmanager.yml, --storage.path=/alertmanager, --cluster.listen-address=]
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ../configs/monitoring/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streamsmash.json
    volumes:
      - ./stack/grafana-datasource.yml:/etc/grafana/provisioning/datasources/streamsmash.yml:ro
      - ./stack/grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/streamsmash.yml:ro
      - ../configs/monitoring/grafana-dashboard.json:/etc/grafana/dashboards/streamsmash.json:ro

volumes:
  library:
