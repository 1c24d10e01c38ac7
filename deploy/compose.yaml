# The whole system on one host, with a simulated gateway. Run `sh compose/secrets.sh` first; see docs/deployment.md.
name: wardflow

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local}
  networks: [inside]

x-wardflow: &wardflow
  <<: *service
  image: wardflow:0.1.0
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  tmpfs: [/tmp]
  configs: [{source: settings, target: /etc/wardflow/wardflow.toml}]
  depends_on: {kafka: {condition: service_healthy}}

x-checked: &checked {interval: 10s, timeout: 10s, retries: 3, start_period: 90s}

services:
  kafka:
    <<: *service
    image: apache/kafka:4.1.2
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *checked
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 30s

  influxdb:
    <<: *service
    image: influxdb:1.11.8
    environment:
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_DATA_QUERY_LOG_ENABLED: "false"
      INFLUXDB_DB: wardflow
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUX_ADMIN_PASSWORD:?run compose/secrets.sh}
      INFLUXDB_WRITE_USER: writer
      INFLUXDB_WRITE_USER_PASSWORD: ${INFLUX_WRITER_PASSWORD:?run compose/secrets.sh}
      INFLUXDB_READ_USER: reader
      INFLUXDB_READ_USER_PASSWORD: ${INFLUX_READER_PASSWORD:?run compose/secrets.sh}
    volumes: ["influxdb:/var/lib/influxdb", "./compose/retention.iql:/docker-entrypoint-initdb.d/retention.iql:ro"]
    healthcheck: {<<: *checked, test: [CMD, curl, --fail, --silent, "http://influxdb:8086/ping"]}

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    volumes:
      - prometheus:/prometheus
      - ./prometheus/prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/rules.yaml:/etc/prometheus/rules.yaml:ro
    healthcheck: {<<: *checked, test: [CMD, wget, --quiet, --spider, "http://localhost:9090/-/ready"]}

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    command: [--config.file=/etc/alertmanager/alertmanager.yml, --storage.path=/alertmanager, --cluster.listen-address=]
    networks: [inside, outside]
    volumes: ["alertmanager:/alertmanager", "./prometheus/alertmanager.yaml:/etc/alertmanager/alertmanager.yml:ro"]
    healthcheck: {<<: *checked, test: [CMD, wget, --quiet, --spider, "http://localhost:9093/-/ready"]}

  grafana:
    <<: *service
    image: grafana/grafana:11.6.0
    networks: [inside, outside]
    ports: ["${LISTEN_ON:-127.0.0.1}:3000:3000"]
    secrets: [tls.pem]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run compose/secrets.sh}
      GF_SERVER_PROTOCOL: https
      GF_SERVER_CERT_FILE: /run/secrets/tls.pem
      GF_SERVER_CERT_KEY: /run/secrets/tls.pem
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_SNAPSHOTS_EXTERNAL_ENABLED: "false"
      PROMETHEUS_URL: http://prometheus:9090
      INFLUX_URL: http://influxdb:8086
      INFLUX_DATABASE: wardflow
      INFLUX_USERNAME: reader
      INFLUX_PASSWORD: ${INFLUX_READER_PASSWORD:?run compose/secrets.sh}
    volumes:
      - grafana:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    healthcheck: {<<: *checked, test: [CMD, curl, --fail, --silent, --insecure, "https://localhost:3000/api/health"]}

  worker:
    <<: *wardflow
    command: [worker, --config, /etc/wardflow/wardflow.toml, --port, "9462"]
    deploy: {replicas: 2}
    healthcheck: {<<: *checked, test: [CMD, probe, "http://127.0.0.1:9462/readyz"]}

  deliver:
    <<: *wardflow
    command: [deliver, --config, /etc/wardflow/wardflow.toml, --port, "9463"]
    networks: [inside, outside]
    environment:
      WARDFLOW_INFLUX_TOKEN: ${INFLUX_WRITER_PASSWORD:?run compose/secrets.sh}
    healthcheck: {<<: *checked, test: [CMD, probe, "http://127.0.0.1:9463/readyz"]}

  board:
    <<: *wardflow
    command: [board, --config, /etc/wardflow/wardflow.toml, --port, "8050"]
    networks: [inside, outside]
    ports: ["${LISTEN_ON:-127.0.0.1}:8050:8050"]
    secrets: [tls.pem]
    environment:
      WARDFLOW_HTTP_CERT_FILE: /run/secrets/tls.pem
      WARDFLOW_ACCESS_USERS_FILE: /var/lib/wardflow/users.json
      WARDFLOW_ACCESS_AUDIT_FILE: /var/lib/wardflow/audit.jsonl
      WARDFLOW_ACCESS_KEY: ${SESSION_KEY:?run compose/secrets.sh}
      SQLITE_TMPDIR: /var/lib/wardflow  # the board's temporary database holds a day of trends, so it goes on a disk
    volumes: ["board:/var/lib/wardflow"]
    healthcheck: {<<: *checked, test: [CMD, probe, "https://127.0.0.1:8050/readyz"]}

  gateway:
    <<: *wardflow
    command: [gateway, --simulate, "12", --number-beds, "3", --config, /etc/wardflow/wardflow.toml, --port, "9461"]
    healthcheck: {<<: *checked, test: [CMD, probe, "http://127.0.0.1:9461/readyz"]}

networks:
  inside: {internal: true}
  outside: {}

configs:
  settings: {file: ./compose/wardflow.toml}

secrets:
  tls.pem: {file: ./secrets/tls.pem}

volumes: {kafka: {}, influxdb: {}, prometheus: {}, alertmanager: {}, grafana: {}, board: {}}
