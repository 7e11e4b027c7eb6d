# A broker, the daemon, a player of synthetic data, Prometheus and Grafana.
#   ./make-passwords.sh && docker compose up --build
name: fairobd

x-fairobd: &fairobd
  build: {context: ../.., target: daemon}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    command:
      - sh
      - -c
      - >-
        /mosquitto/shipped/prepare.sh /mosquitto/data && chown -R mosquitto:mosquitto /mosquitto/data
        && exec mosquitto -c /mosquitto/shipped/mosquitto.conf
    environment:
      DAEMON_PASSWORD: ${DAEMON_PASSWORD:?run ./make-passwords.sh}
      PRODUCER_PASSWORD: ${PRODUCER_PASSWORD:?run ./make-passwords.sh}
      OPERATOR_PASSWORD: ${OPERATOR_PASSWORD:?run ./make-passwords.sh}
      CONSUMER_PASSWORD: ${CONSUMER_PASSWORD:?run ./make-passwords.sh}
      GATE_PASSWORD: ${GATE_PASSWORD:-}
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ../mosquitto:/mosquitto/shipped:ro
      - mosquitto:/mosquitto/data
    restart: unless-stopped

  fairobd:
    <<: *fairobd
    environment:
      FAIROBD_MQTT__USERNAME: fairobd
      FAIROBD_MQTT__PASSWORD: ${DAEMON_PASSWORD}
    ports: ["127.0.0.1:9464:9464"]
    volumes:
      - ./fairobd.toml:/etc/fairobd/fairobd.toml:ro
      - fairobd:/var/lib/fairobd
    depends_on: [mosquitto]

  player:
    <<: *fairobd
    command: [publish, --synthetic, --pace, "2"]
    environment:
      FAIROBD_MQTT__USERNAME: producer
      FAIROBD_MQTT__PASSWORD: ${PRODUCER_PASSWORD}
    healthcheck: {disable: true}
    volumes:
      - ./fairobd.toml:/etc/fairobd/fairobd.toml:ro
    depends_on:
      fairobd: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v2.53.4
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.6.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run ./make-passwords.sh}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fairobd.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/fairobd.json:/etc/grafana/dashboards/fairobd.json:ro
      - grafana:/var/lib/grafana
    restart: unless-stopped

volumes: {mosquitto: {}, fairobd: {}, prometheus: {}, grafana: {}}
