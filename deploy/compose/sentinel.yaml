# All sentinels share this file. What each learns goes to its own volume.
state-file: /data/sentinel.state
requirepass: {env: PICKET_PASSWORD}
http-port: 9355

resolve-hostnames: true
announce-hostnames: true
announce-ip: {env: PICKET_HOST}
peers:
  - sentinel-1 26379
  - sentinel-2 26379
  - sentinel-3 26379

groups:
  cache:
    # The roles at the first start. After that, the state file knows better.
    monitor: {host: node-1, port: 6379, quorum: 2}
    known-replica:
      - node-2 6379
      - node-3 6379
    auth-pass: {env: PICKET_PASSWORD}
    down-after-milliseconds: 2000
    failover-timeout: 30000
    durability: quorum
