# Three nodes and three sentinels that know each other by hostname. See docs/guides/deploy.md.
#
#   GOOS=linux make build
#   export PICKET_PASSWORD=$(openssl rand -hex 24)
#   docker-compose -f deploy/compose/compose.yaml up -d --build

x-picket: &picket
  # No image is named, so Compose never looks for one in a registry.
  build: {context: ../.., dockerfile: deploy/docker/Dockerfile}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-node: &node
  <<: *picket
  command: [node, /etc/picket/node.yaml]
  stop_grace_period: 1m

x-sentinel: &sentinel
  <<: *picket
  command: [sentinel, /etc/picket/sentinel.yaml]

x-environment: &environment
  PICKET_PASSWORD: ${PICKET_PASSWORD:?set it to the password that the fleet is to use}
  # For `docker-compose exec SERVICE /picket status`.
  PICKET_SENTINEL: sentinel-1:26379,sentinel-2:26379,sentinel-3:26379

x-node-config: &node-config ./node.yaml:/etc/picket/node.yaml:ro
x-sentinel-config: &sentinel-config ./sentinel.yaml:/etc/picket/sentinel.yaml:ro

services:
  node-1:
    <<: *node
    environment: {<<: *environment, PICKET_HOST: node-1}
    volumes: ["node-1:/data", *node-config]
  node-2:
    <<: *node
    environment: {<<: *environment, PICKET_HOST: node-2}
    volumes: ["node-2:/data", *node-config]
  node-3:
    <<: *node
    environment: {<<: *environment, PICKET_HOST: node-3}
    volumes: ["node-3:/data", *node-config]

  sentinel-1:
    <<: *sentinel
    environment: {<<: *environment, PICKET_HOST: sentinel-1}
    volumes: ["sentinel-1:/data", *sentinel-config]
    ports: ["127.0.0.1:${PICKET_DASHBOARD_PORT:-9355}:9355"]
  sentinel-2:
    <<: *sentinel
    environment: {<<: *environment, PICKET_HOST: sentinel-2}
    volumes: ["sentinel-2:/data", *sentinel-config]
  sentinel-3:
    <<: *sentinel
    environment: {<<: *environment, PICKET_HOST: sentinel-3}
    volumes: ["sentinel-3:/data", *sentinel-config]

volumes:
  node-1:
  node-2:
  node-3:
  sentinel-1:
  sentinel-2:
  sentinel-3:
