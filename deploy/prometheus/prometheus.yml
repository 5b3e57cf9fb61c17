global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: stream-kde
    # Compose's DNS gives one address for each copy of a service. Elsewhere, list the workers under static_configs.
    dns_sd_configs:
      - names: [worker, dashboard]
        type: A
        port: 8000
        refresh_interval: 10s
