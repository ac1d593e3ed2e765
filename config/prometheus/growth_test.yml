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
