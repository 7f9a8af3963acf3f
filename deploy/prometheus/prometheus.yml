# Scrape every sentinel, since each reports its own view. The targets are those of
# deploy/compose. The alerts expect the names of the jobs to start with "picket-".
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: picket-sentinel
    static_configs:
      - targets: [sentinel-1:9355, sentinel-2:9355, sentinel-3:9355]

  - job_name: picket-node
    static_configs:
      - targets: [node-1:9121, node-2:9121, node-3:9121]

  # Add the --http-port of each proxy, if you run any.
  - job_name: picket-proxy
    static_configs:
      - targets: []
