# promtool test rules growth_test.yml
#
# Apart from alerts_test.yml, since ten days take too long to evaluate minute by minute.

rule_files: [alerts.yml]
evaluation_interval: 2h

tests:
  - name: growth is reported after a week and a day, and a steady need is not
    interval: 2h
    input_series:
      - series: fluidmon_required_capacity_bytes_per_second{link="growing"}
        values: 500+2x120
      - series: fluidmon_required_capacity_bytes_per_second{link="slow"}
        values: 500+0.5x120
      - series: fluidmon_required_capacity_bytes_per_second{link="steady"}
        values: 100 800x119
      - series: fluidmon_bottleneck_capacity_bytes_per_second{link="growing"}
        values: 1000x120
      - series: fluidmon_bottleneck_capacity_bytes_per_second{link="slow"}
        values: 1000x120
      - series: fluidmon_bottleneck_capacity_bytes_per_second{link="steady"}
        values: 1000x120
    promql_expr_test:
      - expr: &outgrown count by (link) (ALERTS{alertname="FluidmonCapacityOutgrown", alertstate="firing"})
        eval_time: 7d
        exp_samples: []
      - expr: *outgrown
        eval_time: 10d
        exp_samples:
          - { labels: '{link="growing"}', value: 1 }

  - name: an upgrade is reported once its earliest date is within the lead time, and until it is made
    interval: 2h
    input_series:
      # These are days 95 and 200.
      - series: fluidmon_outlook_due_timestamp_seconds{instance="gw",link="soon",estimate="earliest"}
        values: 8208000x72
      - series: fluidmon_outlook_due_timestamp_seconds{instance="gw",link="later",estimate="earliest"}
        values: 17280000x96
    alert_rule_test:
      - { alertname: FluidmonUpgradeDue, eval_time: 4d, exp_alerts: [] }
      - alertname: FluidmonUpgradeDue
        eval_time: 5d
        exp_alerts:
          - exp_labels: { instance: gw, link: soon, estimate: earliest, severity: warning }
            exp_annotations:
              summary: soon on gw may miss its target within the lead time
              description: >-
                In 90 days the chance that it has missed its target for a week passes one in ten.
                `fluidmon outlook` says what to buy.
              page: http://gw/?link=soon
              runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonupgradedue
      - { alertname: FluidmonUpgradeDue, eval_time: 7d, exp_alerts: [] }
