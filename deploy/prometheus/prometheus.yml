global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: fairobd
    static_configs:
      - targets: ["fairobd:9464"]
