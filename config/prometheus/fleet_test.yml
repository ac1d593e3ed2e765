# promtool test rules fleet_test.yml

rule_files: [alerts.yml, upstreams.yml, fleet.yml]
evaluation_interval: 1m
group_eval_order:
  [fluidmon-loss, fluidmon-trust, fluidmon-daemon, fluidmon-growth, fluidmon-upstreams, fluidmon-fleet]

tests:
  # The example's theta is -ln(1e-4) / 250e3 = 3.684e-5, which is 0.5614 of the way from 2e-5 to 5e-5:
  # (0.4386 * 2e-5 * 10e6 + 0.5614 * 5e-5 * 15e6) / 3.684e-5 = 13.81e6.
  - name: curves add, an idle link adds nothing, and a missing one leaves no sum
    interval: 1m
    input_series:
      - { series: 'fluidmon_theta_per_byte{instance="a",theta="0"}', values: 0x60 }
      - { series: 'fluidmon_theta_per_byte{instance="a",theta="2e-5"}', values: 0.00002x60 }
      - { series: 'fluidmon_theta_per_byte{instance="a",theta="5e-5"}', values: 0.00005x60 }
      - { series: 'fluidmon_theta_per_byte{instance="a",theta="1e-4"}', values: 0.0001x60 }
      - { series: 'fluidmon_prediction_trusted{upstream="core",instance="a",link="wan"}', values: 1x60 }
      - series: fluidmon_bandwidth_curve_bytes_per_second{upstream="core",instance="a",link="wan",theta="0"}
        values: 3000000x60
      - series: fluidmon_bandwidth_curve_bytes_per_second{upstream="core",instance="a",link="wan",theta="2e-5"}
        values: 4000000x60
      - series: fluidmon_bandwidth_curve_bytes_per_second{upstream="core",instance="a",link="wan",theta="5e-5"}
        values: 6000000x60
      - series: fluidmon_bandwidth_curve_bytes_per_second{upstream="core",instance="a",link="wan",theta="1e-4"}
        values: 7000000x60
      - { series: 'fluidmon_prediction_trusted{upstream="core",instance="b",link="wan"}', values: 1x29 stale }
      - series: fluidmon_bandwidth_curve_bytes_per_second{upstream="core",instance="b",link="wan",theta="0"}
        values: 5000000x29 stale
      - series: fluidmon_bandwidth_curve_bytes_per_second{upstream="core",instance="b",link="wan",theta="2e-5"}
        values: 6000000x29 stale
      - series: fluidmon_bandwidth_curve_bytes_per_second{upstream="core",instance="b",link="wan",theta="5e-5"}
        values: 9000000x29 stale
      - series: fluidmon_bandwidth_curve_bytes_per_second{upstream="core",instance="b",link="wan",theta="1e-4"}
        values: 11000000x29 stale
      - { series: 'fluidmon_prediction_trusted{upstream="core",instance="c",link="wan"}', values: 0x60 }
      - { series: 'fluidmon_caveat{upstream="core",instance="c",link="wan",reason="idle"}', values: 1x60 }
    promql_expr_test:
      - expr: &need round(upstream:fluidmon_effective_bandwidth_bytes_per_second:sum / 1e4)
        eval_time: 20m
        exp_samples: [{ labels: '{upstream="core"}', value: 1381 }]
      - expr: &firing count by (alertname) (ALERTS{alertname=~"FluidmonUpstream.*", alertstate="firing"})
        eval_time: 20m
        exp_samples: [{ labels: '{alertname="FluidmonUpstreamTooSmall"}', value: 1 }]
      - { expr: *need, eval_time: 30m, exp_samples: [] }
      - expr: *firing
        eval_time: 50m
        exp_samples: [{ labels: '{alertname="FluidmonUpstreamUnknown"}', value: 1 }]

  - name: a daemon that never answered is missing
    interval: 1m
    input_series:
      - { series: 'up{job="fluidmon",upstream="core",instance="a"}', values: 0x9 }
      - { series: 'up{job="node",upstream="core",instance="b"}', values: 0x9 }
    promql_expr_test:
      - expr: sum(upstream:fluidmon_links_missing:count)
        eval_time: 5m
        exp_samples: [{ labels: "{}", value: 1 }]

  - name: an upstream that no link names is unknown
    interval: 1m
    input_series: []
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples: [{ labels: '{alertname="FluidmonUpstreamUnknown"}', value: 1 }]

  - name: an upstream whose links are all idle is not reported
    interval: 1m
    input_series:
      - { series: 'fluidmon_prediction_trusted{upstream="core",instance="c",link="wan"}', values: 0x30 }
      - { series: 'fluidmon_caveat{upstream="core",instance="c",link="wan",reason="idle"}', values: 1x30 }
    promql_expr_test:
      - { expr: *firing, eval_time: 20m, exp_samples: [] }
