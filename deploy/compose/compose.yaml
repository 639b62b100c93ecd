# Three nodes on one host, for trying Synod: see docs/three-machines.md.
name: synod

x-node: &node
  image: synod:local
  pull_policy: never
  restart: unless-stopped
  read_only: true
  environment:
    SYNOD_PEERS: a=a:2380,b=b:2380,c=c:2380
    SYNOD_DATA: /var/lib/synod
    SYNOD_LISTEN: 0.0.0.0:2379
    SYNOD_PEER_LISTEN: 0.0.0.0:2380
  healthcheck:
    test: [CMD, node, -e, "fetch('http://127.0.0.1:2381/readyz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
    interval: 5s

services:
  a:
    <<: *node
    # Only one service builds the image: builds of one tag run at once, and all but the first fail to write it.
    build:
      context: ../..
      args: [NODE_BUILD_IMAGE, NODE_RUNTIME_IMAGE]
    pull_policy: build
    command: [node, --name, a, --advertise-url, "http://127.0.0.1:2379"]
    ports: ["127.0.0.1:2379:2379"]
    volumes: ["data-a:/var/lib/synod"]
  b:
    <<: *node
    command: [node, --name, b, --advertise-url, "http://127.0.0.1:2479"]
    ports: ["127.0.0.1:2479:2379"]
    volumes: ["data-b:/var/lib/synod"]
  c:
    <<: *node
    command: [node, --name, c, --advertise-url, "http://127.0.0.1:2579"]
    ports: ["127.0.0.1:2579:2379"]
    volumes: ["data-c:/var/lib/synod"]

# Compose would take a name of one letter for a Windows drive.
volumes:
  data-a:
  data-b:
  data-c:
