# An example: the queue of each shared upstream link, for fleet.yml. Copy it and put in your own.

groups:
  - name: fluidmon-upstreams
    rules:
      - record: fluidmon_upstream_capacity_bytes_per_second
        expr: 100e6 / 8
        labels: { upstream: core }
      - record: fluidmon_upstream_buffer_bytes
        expr: 250e3
        labels: { upstream: core }
      - record: fluidmon_upstream_loss_target_ratio
        expr: 1e-4
        labels: { upstream: core }
