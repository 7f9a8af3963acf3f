# All nodes share this file, which names no primary. A supervised node takes no write
# until the sentinels have given it its role, so it is safe to restart at any time.
supervised-by-sentinel: true
replica-announce-ip: {env: PICKET_HOST}

requirepass: {env: PICKET_PASSWORD}
masterauth: {env: PICKET_PASSWORD}

dir: /data
appendonly: true
repl-backlog-size: 64mb
http-port: 9121
