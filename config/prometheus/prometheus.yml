# A whole Prometheus configuration for one fluidmon on the same host. To add fluidmon to an existing
# one, take `rule_files` and `scrape_configs`.

global:
  scrape_interval: 15s
  evaluation_interval: 15s

# Relative to this file. The package puts the rules in /usr/share/fluidmon/prometheus/.
rule_files:
  - alerts.yml
  # To size a link that several others feed:
  # - upstreams.yml
  # - fleet.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  # Under this name, a daemon that has never answered is reported too.
  - job_name: fluidmon
    static_configs:
      - targets: ["127.0.0.1:10464"]
        # labels: { upstream: core }
