# Needs two secrets and a key first: see docs/guides/deployment.md.
x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  streamuq:
    <<: *confined
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    # Read from the secret, so that the token does not show in `docker inspect`.
    entrypoint:
      - sh
      - -c
      - STREAMUQ_HTTP_TOKEN=$$(cat /run/secrets/http_token) exec streamuq "$$@"
      - streamuq
    command: serve --ingest tcp://0.0.0.0:5555 --publish tcp://0.0.0.0:5556 --http 0.0.0.0:5557
    secrets: [http_token]
    read_only: true
    tmpfs: [/tmp]
    volumes: ["streamuq:/data"]
    ports: ["127.0.0.1:5555:5555", "127.0.0.1:5556:5556", "127.0.0.1:5557:5557"]
    stop_grace_period: 2m

  # Started only with --profile bridge. Write your own topics into its command.
  bridge:
    <<: *confined
    profiles: [bridge]
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args: {EXTRAS: "[kafka,mqtt]"}
    command: >-
      bridge --from kafka://kafka:9092/events --to kafka://kafka:9092/results
      --broker-config /run/secrets/brokers --metrics 0.0.0.0:5558
      --ingest tcp://streamuq:5555 --key /run/secrets/bridge_key
    secrets: [brokers, bridge_key]
    read_only: true
    # The image's check is for the service.
    healthcheck: {disable: true}
    depends_on: [streamuq]
    stop_grace_period: 30s

  # Prometheus has no login, so it publishes no port. Grafana is the way in.
  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    secrets: [http_token]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    secrets: [grafana_password]
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

secrets:
  http_token:
    file: secrets/http_token
  grafana_password:
    file: secrets/grafana_password
  brokers:
    file: secrets/brokers.toml
  bridge_key:
    file: secrets/bridge.key_secret

volumes:
  streamuq:
  prometheus:
  grafana:
