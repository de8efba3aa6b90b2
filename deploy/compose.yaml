# Five agents with emulated radios, fusion and a standby. Each container has only its own bundle.
# docs/deployment.md gives the commands.

x-container: &container
  image: swarmfix:local
  pull_policy: never
  # A key is readable by its owner alone, so the containers run as the user who made the keys.
  user: "${SWARMFIX_USER:?set it to your UID:GID}"
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-daemon: &daemon
  <<: *container
  restart: unless-stopped
  mem_limit: 512m
  logging: { driver: local }

x-bundle: &bundle
  type: bind
  target: /etc/swarmfix
  read_only: true

services:
  init:
    <<: *container
    profiles: [tools]
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: >-
      init . --scenario swarm --fusion fusion:7400 --standby standby:7400
      --node n1=n1:7000 --node n2=n2:7000 --node n3=n3:7000 --node n4=n4:7000 --node n5=n5:7000
    volumes: [{ <<: *bundle, source: ./swarm, read_only: false }]

  watch:
    <<: *container
    profiles: [tools]
    command: watch .
    volumes: [{ <<: *bundle, source: ./swarm/subscribers/viewer }]

  fusion:
    <<: *daemon
    command: fusion .
    volumes: [{ <<: *bundle, source: ./swarm/hosts/fusion }]
    healthcheck:
      test: [CMD, swarmfix, status, ., --standby=0, --timeout=10]
      interval: 30s
      timeout: 15s

  standby:
    <<: *daemon
    command: fusion . --standby 1
    volumes: [{ <<: *bundle, source: ./swarm/hosts/standby }]
    healthcheck:
      test: [CMD, swarmfix, status, ., --standby=1, --timeout=10]
      interval: 30s
      timeout: 15s

  n1:
    <<: *daemon
    command: agent . --node n1
    volumes: [{ <<: *bundle, source: ./swarm/hosts/n1 }]

  n2:
    <<: *daemon
    command: agent . --node n2
    volumes: [{ <<: *bundle, source: ./swarm/hosts/n2 }]

  n3:
    <<: *daemon
    command: agent . --node n3
    volumes: [{ <<: *bundle, source: ./swarm/hosts/n3 }]

  n4:
    <<: *daemon
    command: agent . --node n4
    volumes: [{ <<: *bundle, source: ./swarm/hosts/n4 }]

  n5:
    <<: *daemon
    command: agent . --node n5
    volumes: [{ <<: *bundle, source: ./swarm/hosts/n5 }]
