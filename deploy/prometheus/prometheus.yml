global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: windcast
    static_configs:
      - targets: ["windcast:9464"]
