# One broker, and a worker of each stage. Add workers with: docker compose up --detach --scale classify=4
name: siftline

x-environment: &environment
  SIFTLINE_BROKERS: "kafka:9092"
  SIFTLINE_HEALTH: "0.0.0.0:9400"

x-worker: &worker
  image: siftline
  pull_policy: never
  environment: *environment
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    topics:
      condition: service_completed_successfully

services:
  kafka:
    image: apache/kafka:4.2.0
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-cluster.sh, cluster-id, --bootstrap-server, "localhost:9092"]
      start_period: 2m

  topics:
    build: ..
    image: siftline
    command: [topics, update, --apply]
    environment: *environment
    depends_on:
      kafka:
        condition: service_healthy

  ingest:
    <<: *worker
    command: [worker, ingest]
    environment:
      <<: *environment
      SIFTLINE_DOORS_MILTER: "0.0.0.0:11332"
      SIFTLINE_DOORS_HTTP: "0.0.0.0:11333"
      SIFTLINE_DOORS_SPAMD: "0.0.0.0:11783"
      # A published port's clients come from the bridge's address.
      SIFTLINE_DOORS_NETWORKS: "172.16.0.0/12,192.168.0.0/16"
    ports: ["127.0.0.1:11332:11332", "127.0.0.1:11333:11333", "127.0.0.1:11783:11783"]

  tokenize:
    <<: *worker
    command: [worker, tokenize]

  classify:
    <<: *worker
    command: [worker, classify]

  learn:
    <<: *worker
    command: [worker, learn]

  stats:
    <<: *worker
    command: [worker, stats]

  console:
    <<: *worker
    command: [worker, console]
    environment:
      <<: *environment
      SIFTLINE_CONSOLE_ADDRESS: "0.0.0.0:11334"
      SIFTLINE_CONSOLE_URL: "http://127.0.0.1:11334"
      # A proxy on this host comes from the bridge's address, and its visitors are not to be taken for one client.
      SIFTLINE_CONSOLE_PROXIES: "172.16.0.0/12,192.168.0.0/16"
      # Name a port of your mail server that does not filter. Released mail goes there.
      SIFTLINE_DOORS_NEXT_HOP: "postfix:10025"
    ports: ["127.0.0.1:11334:11334"]

volumes:
  kafka:
