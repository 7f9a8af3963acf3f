# sentinel.conf in YAML. This file is never rewritten: what the sentinel learns goes
# to sentinel.yaml.state.

port: 26379
http-port: 9355

# A secret can come from the environment or from a file.
# requirepass: {env: SENTINEL_PASSWORD}

groups:
  cache:
    monitor: {host: 127.0.0.1, port: 6379, quorum: 2}
    down-after-milliseconds: 1000
    refused-down-after-milliseconds: 100
    failover-timeout: 10000
    # auth-pass: {file: /run/secrets/cache-password}
