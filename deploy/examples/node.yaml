# node.conf in YAML. This file is never rewritten, so after a restart the node takes the
# role written here until the sentinels correct it. With supervised-by-sentinel it takes
# no write in the meantime.

port: 6379
bind: [127.0.0.1, "-::1"]
http-port: 9121

# replicaof: {host: 127.0.0.1, port: 6380}
# requirepass: {env: NODE_PASSWORD}
# masterauth: {env: NODE_PASSWORD}
# supervised-by-sentinel: true

appendonly: true
maxmemory: 1gb
repl-backlog-size: 64mb
