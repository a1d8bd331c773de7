global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: streamuq
    authorization:
      credentials_file: /run/secrets/http_token
    static_configs:
      - targets: ["streamuq:5557"]
  - job_name: streamuq-bridge
    static_configs:
      - targets: ["bridge:5558"]
