# promtool test rules alerts_test.yml
#
# Most tests list everything that fires, so an alert too many fails them as one too few does.

rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy link is silent
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x60
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x60
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x60
      - series: fluidmon_loss_target_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.0001x60
      - series: fluidmon_source_up{job="fluidmon",instance="r1",link="wan"}
        values: 1x60
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.00001x60
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="loss"}
        values: 0x60
      - series: fluidmon_required_capacity_bytes_per_second{job="fluidmon",instance="r1",link="wan"}
        values: 800x60
      - series: fluidmon_bottleneck_capacity_bytes_per_second{job="fluidmon",instance="r1",link="wan"}
        values: 1000x60
      - series: fluidmon_offered_bytes_total{job="fluidmon",instance="r1",link="wan"}
        values: 0+30000x60
      - series: fluidmon_replayed_dropped_bytes_total{job="fluidmon",instance="r1",link="wan"}
        values: 0+1x60
    promql_expr_test:
      - expr: &firing count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: []

  - name: loss fires after two minutes, rides out a dip, and resolves
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x30
      - series: fluidmon_loss_target_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.0001x30
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0 0.02 0 0 0 0.02x5 0 0.02x2 0x15
      - series: fluidmon_required_capacity_bytes_per_second{job="fluidmon",instance="r1",link="wan"}
        values: 3000000x30
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="loss"}
        values: 0 1 0 0 0 1x5 0 1x2 0x15
      - series: fluidmon_status{job="fluidmon",instance="r1",link="wan",status="over_target"}
        values: 0 1 0 0 0 1x5 0 1x2 0x15
    promql_expr_test:
      - { expr: *firing, eval_time: 3m, exp_samples: [] }
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="FluidmonLossAboveTarget",severity="critical"}', value: 1 }
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - { labels: '{alertname="FluidmonLossAboveTarget",severity="critical"}', value: 1 }
      - { expr: *firing, eval_time: 18m, exp_samples: [] }
    alert_rule_test:
      - alertname: FluidmonLossAboveTarget
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: fluidmon, instance: r1, link: wan, severity: critical }
            exp_annotations:
              summary: wan on r1 is predicted to lose more than its target
              description: The last predicted loss is 2% of its bytes.
              required_capacity: 24Mbit/s
              first_step: >-
                Open the link's page. If an incident is open, see who causes it, and limit or move that traffic.
                Otherwise add capacity, or buffer where the page advises that.
              page: http://r1/?link=wan
              runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonlossabovetarget

  - name: loss does not resolve because the daemon died
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x9 0x200
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x9 stale
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x9 stale
      - series: fluidmon_loss_target_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.0001x9 stale
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.02x9 stale
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="loss"}
        values: 1x9 stale
      - series: fluidmon_status{job="fluidmon",instance="r1",link="wan",status="over_target"}
        values: 1x9 stale
    promql_expr_test:
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - { labels: '{alertname="FluidmonLossAboveTarget",severity="critical"}', value: 1 }
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="FluidmonLossAboveTarget",severity="critical"}', value: 1 }
          - { labels: '{alertname="FluidmonDaemonDown",severity="critical"}', value: 1 }
      - expr: *firing
        eval_time: 3h
        exp_samples:
          - { labels: '{alertname="FluidmonDaemonDown",severity="critical"}', value: 1 }

  - name: loss does not resolve because the prediction went
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x90
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x90
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x9 0x80
      - series: fluidmon_loss_target_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.0001x90
      - series: fluidmon_caveat{job="fluidmon",instance="r1",link="wan",reason="stale"}
        values: _x10 1x80
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.02x9 stale
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="loss"}
        values: 1x9 stale
      - series: fluidmon_status{job="fluidmon",instance="r1",link="wan",status="over_target"}
        values: 1x9 stale
    promql_expr_test:
      - expr: *firing
        eval_time: 60m
        exp_samples:
          - { labels: '{alertname="FluidmonLossAboveTarget",severity="critical"}', value: 1 }
      - expr: *firing
        eval_time: 85m
        exp_samples:
          - { labels: '{alertname="FluidmonPredictionUntrusted",severity="warning"}', value: 1 }

  - name: one bad window before a break is not held
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x9 0x20
      - series: fluidmon_loss_target_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.0001x30
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0x8 0.02 stale
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="loss"}
        values: 0x8 1 stale
      - series: fluidmon_status{job="fluidmon",instance="r1",link="wan",status="over_target"}
        values: 0x8 1 stale
    promql_expr_test:
      - { expr: *firing, eval_time: 15m, exp_samples: [] }
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="FluidmonPredictionUntrusted",severity="warning"}', value: 1 }

  - name: a link that falls idle resolves, and never pages
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x90
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x90
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x9 0x80
      - series: fluidmon_loss_target_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.0001x90
      - series: fluidmon_caveat{job="fluidmon",instance="r1",link="wan",reason="idle"}
        values: _x10 1x80
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.02x9 stale
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="loss"}
        values: 1x9 stale
      - series: fluidmon_status{job="fluidmon",instance="r1",link="wan",status="over_target"}
        values: 1x9 stale
      - series: fluidmon_offered_bytes_total{job="fluidmon",instance="r1",link="wan"}
        values: 5x90
      - series: fluidmon_replayed_dropped_bytes_total{job="fluidmon",instance="r1",link="wan"}
        values: 1x90
    promql_expr_test:
      - expr: *firing
        eval_time: 9m
        exp_samples:
          - { labels: '{alertname="FluidmonLossAboveTarget",severity="critical"}', value: 1 }
      - { expr: *firing, eval_time: 11m, exp_samples: [] }
      - { expr: *firing, eval_time: 60m, exp_samples: [] }
      - expr: *firing
        eval_time: 90m
        exp_samples:
          - { labels: '{alertname="FluidmonLinkIdle",severity="info"}', value: 1 }

  - name: a trickle is idle too
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x90
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x90
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 0x90
      - series: fluidmon_caveat{job="fluidmon",instance="r1",link="wan",reason="warming_up"}
        values: 1x90
      - series: fluidmon_offered_bytes_total{job="fluidmon",instance="r1",link="wan"}
        values: 0+600x90
      - series: fluidmon_capacity_bytes_per_second{job="fluidmon",instance="r1",link="wan"}
        values: 1000000x90
    promql_expr_test:
      - { expr: *firing, eval_time: 30m, exp_samples: [] }
      - expr: *firing
        eval_time: 90m
        exp_samples:
          - { labels: '{alertname="FluidmonLinkIdle",severity="info"}', value: 1 }

  - name: a busy link that never warms up is not idle
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 0x30
      - series: fluidmon_caveat{job="fluidmon",instance="r1",link="wan",reason="warming_up"}
        values: 1x30
      - series: fluidmon_offered_bytes_total{job="fluidmon",instance="r1",link="wan"}
        values: 0+6000000x30
      - series: fluidmon_capacity_bytes_per_second{job="fluidmon",instance="r1",link="wan"}
        values: 1000000x30
    promql_expr_test:
      - { expr: *firing, eval_time: 5m, exp_samples: [] }
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="FluidmonPredictionUntrusted",severity="warning"}', value: 1 }

  - name: a filter that matches nothing is not idle
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 0x30
      - series: fluidmon_caveat{job="fluidmon",instance="r1",link="wan",reason="idle"}
        values: 1x30
      - series: fluidmon_caveat{job="fluidmon",instance="r1",link="wan",reason="filter_matches_nothing"}
        values: 1x30
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="FluidmonPredictionUntrusted",severity="warning"}', value: 1 }

  - name: a low prediction that is seldom trusted is no all-clear
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x20
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x20
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 0x4 1 0x4 1 0x4 1 0x2
      - series: fluidmon_loss_target_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.0001x20
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0x20
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="loss"}
        values: 0x20
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="FluidmonPredictionUntrusted",severity="warning"}', value: 1 }

  - name: a closed source is one alert
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x40
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x40
      - series: fluidmon_source_up{job="fluidmon",instance="r1",link="wan"}
        values: 1x4 0x35
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x4 0x35
    promql_expr_test:
      - { expr: *firing, eval_time: 8m, exp_samples: [] }
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - { labels: '{alertname="FluidmonSourceDown",severity="critical"}', value: 1 }

  - name: a source that keeps closing is not trusted
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x15
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x15
      - series: fluidmon_source_up{job="fluidmon",instance="r1",link="wan"}
        values: 0x2 1 0x2 1 0x2 1 0x2 1
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 0x15
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="FluidmonPredictionUntrusted",severity="warning"}', value: 1 }

  - name: classes alert together, and one that is idle or deleted is no news
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x70
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x70
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 0x70
      - series: fluidmon_caveat{job="fluidmon",instance="r1",link="wan",reason="several_queues"}
        values: 1x70
      - series: fluidmon_shaper_classes{job="fluidmon",instance="r1",link="wan",status="over_target"}
        values: 2x70
      - series: fluidmon_shaper_class_info{job="fluidmon",instance="r1",link="wan/a",parent="wan"}
        values: 1x70
      - series: fluidmon_status{job="fluidmon",instance="r1",link="wan/a",status="over_target"}
        values: 1x70
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan/a"}
        values: 0.1x70
      - series: fluidmon_shaper_class_info{job="fluidmon",instance="r1",link="wan/b",parent="wan"}
        values: 1x70
      - series: fluidmon_status{job="fluidmon",instance="r1",link="wan/b",status="over_target"}
        values: 1x70
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan/b"}
        values: 0.1x70
      - series: fluidmon_shaper_class_info{job="fluidmon",instance="r1",link="wan/c",parent="wan"}
        values: 1x70
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan/c"}
        values: 0x70
      - series: fluidmon_caveat{job="fluidmon",instance="r1",link="wan/c",reason="parent_full"}
        values: 1x70
      - series: fluidmon_shaper_class_info{job="fluidmon",instance="r1",link="wan/d",parent="wan"}
        values: 1x70
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan/d"}
        values: 0x70
      - series: fluidmon_caveat{job="fluidmon",instance="r1",link="wan/d",reason="idle"}
        values: 1x70
      - series: fluidmon_shaper_class_info{job="fluidmon",instance="r1",link="wan/e",parent="wan"}
        values: 1x9 stale
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan/e"}
        values: 1x9 stale
    promql_expr_test:
      - expr: *firing
        eval_time: 70m
        exp_samples:
          - { labels: '{alertname="FluidmonClassesAboveTarget",severity="warning"}', value: 1 }
          - { labels: '{alertname="FluidmonParentFull",severity="warning"}', value: 1 }
          - { labels: '{alertname="FluidmonClassesUntrusted",severity="info"}', value: 1 }

  - name: a link that leaves the settings
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x9 stale
    promql_expr_test:
      - { expr: *firing, eval_time: 12m, exp_samples: [] }
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="FluidmonLinkVanished",severity="warning"}', value: 1 }

  - name: the only daemon leaves the targets
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x9 stale
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x9 stale
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x9 stale
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="FluidmonLinkVanished",severity="warning"}', value: 1 }
          - { labels: '{alertname="FluidmonNotScraped",severity="critical"}', value: 1 }

  - name: a daemon that never answered
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 0x30
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="FluidmonDaemonDown",severity="critical"}', value: 1 }

  - name: another program answers on the port
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x30
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="FluidmonDaemonDown",severity="critical"}', value: 1 }

  - name: a daemon under another job name stays down
    interval: 1m
    input_series:
      - series: up{job="routers",instance="r1"}
        values: 1x9 0x200
      - series: fluidmon_build_info{job="routers",instance="r1"}
        values: 1x9 stale
    promql_expr_test:
      - expr: *firing
        eval_time: 3h
        exp_samples:
          - { labels: '{alertname="FluidmonDaemonDown",severity="critical"}', value: 1 }

  - name: other jobs' troubles are not fluidmon's
    interval: 1m
    input_series:
      - series: up{job="node",instance="r1"}
        values: 0x30
      - series: process_start_time_seconds{job="node",instance="r1"}
        values: 0+60x30
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="FluidmonNotScraped",severity="critical"}', value: 1 }

  - name: the shadow queue drops what the model does not
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x30
      - series: fluidmon_loss_target_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.0001x30
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0x30
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="loss"}
        values: 0x30
      - series: fluidmon_offered_bytes_total{job="fluidmon",instance="r1",link="wan"}
        values: 0+100000x30
      - series: fluidmon_replayed_dropped_bytes_total{job="fluidmon",instance="r1",link="wan"}
        values: 0+100x30
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="FluidmonLossNotPredicted",severity="warning"}', value: 1 }

  - name: the kernel drops what the model does not
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x30
      - series: fluidmon_loss_target_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.0001x30
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0x30
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="loss"}
        values: 0x30
      - series: fluidmon_offered_packets_total{job="fluidmon",instance="r1",link="wan"}
        values: 0+100000x30
      - series: fluidmon_kernel_dropped_packets_total{job="fluidmon",instance="r1",link="wan"}
        values: 0+100x30
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="FluidmonLossNotPredicted",severity="warning"}', value: 1 }

  - name: a managed queue's drops count too, unless its senders back off
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x30
      - series: fluidmon_loss_target_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.0001x30
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0x30
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="loss"}
        values: 0x30
      - series: fluidmon_offered_packets_total{job="fluidmon",instance="r1",link="wan"}
        values: 0+100000x30
      - series: fluidmon_kernel_dropped_packets_total{job="fluidmon",instance="r1",link="wan"}
        values: 0+100x30
      - series: fluidmon_caveat{job="fluidmon",instance="r1",link="wan",reason="managed_queue"}
        values: 1x30
      - series: fluidmon_caveat{job="fluidmon",instance="r1",link="wan",reason="backs_off"}
        values: _x25 1x5
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="FluidmonLossNotPredicted",severity="warning"}', value: 1 }
      - { expr: *firing, eval_time: 30m, exp_samples: [] }

  - name: a router whose samples come by remote write dies, and comes back
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x9 _x170 1x20
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x9 _x170 1x20
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x9 _x170 1x20
    promql_expr_test:
      - { expr: *firing, eval_time: 11m, exp_samples: [] }
      - expr: *firing
        eval_time: 13m
        exp_samples: &silent
          - { labels: '{alertname="FluidmonRouterSilent",severity="critical"}', value: 1 }
      - { expr: *firing, eval_time: 170m, exp_samples: *silent }
      - { expr: *firing, eval_time: 182m, exp_samples: [] }

  - name: capacity runs out, and then loss takes over
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x90
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x90
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x90
      - series: fluidmon_loss_target_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.0001x90
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0x69 0.02x20
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="loss"}
        values: 0x69 1x20
      - series: fluidmon_status{job="fluidmon",instance="r1",link="wan",status="over_target"}
        values: 0x69 1x20
      - series: fluidmon_required_capacity_bytes_per_second{job="fluidmon",instance="r1",link="wan"}
        values: 500x19 900x49 1200x20
      - series: fluidmon_bottleneck_capacity_bytes_per_second{job="fluidmon",instance="r1",link="wan"}
        values: 1000x90
    promql_expr_test:
      - { expr: *firing, eval_time: 40m, exp_samples: [] }
      - expr: *firing
        eval_time: 60m
        exp_samples:
          - { labels: '{alertname="FluidmonCapacityRunningOut",severity="warning"}', value: 1 }
      - expr: *firing
        eval_time: 90m
        exp_samples:
          - { labels: '{alertname="FluidmonLossAboveTarget",severity="critical"}', value: 1 }

  - name: a low prediction whose interval reaches over the target is no all-clear
    interval: 1m
    input_series:
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x90
      - series: fluidmon_loss_target_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.0001x90
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.00001x90
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="loss"}
        values: 0x90
      - series: fluidmon_predicted_loss_interval_ratio{job="fluidmon",instance="r1",link="wan",end="high"}
        values: 0.00005x19 0.001x39 0.00005x30
      - series: fluidmon_status{job="fluidmon",instance="r1",link="wan",status="unknown"}
        values: 0x19 1x39 0x30
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x90
    promql_expr_test:
      - { expr: *firing, eval_time: 40m, exp_samples: [] }
      - expr: *firing
        eval_time: 55m
        exp_samples:
          - { labels: '{alertname="FluidmonLossNotRuledOut",severity="warning"}', value: 1 }
      - { expr: *firing, eval_time: 75m, exp_samples: [] }

  - name: the troubles of the daemon itself
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x40
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x40
      - series: process_start_time_seconds{job="fluidmon",instance="r1"}
        values: 0+60x40
      - series: fluidmon_config_last_reload_successful{job="fluidmon",instance="r1"}
        values: 0x40
      - series: fluidmon_state_last_save_successful{job="fluidmon",instance="r1"}
        values: 0x40
      - series: fluidmon_windows_total{job="fluidmon",instance="r1",link="wan"}
        values: 0+6x40
      - series: fluidmon_late_windows_total{job="fluidmon",instance="r1",link="wan"}
        values: 0+1x40
      - series: fluidmon_internal_errors_total{job="fluidmon",instance="r1",link="wan"}
        values: 0x9 1x30
    promql_expr_test:
      - { expr: *firing, eval_time: 2m, exp_samples: [] }
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - { labels: '{alertname="FluidmonRestarting",severity="warning"}', value: 1 }
          - { labels: '{alertname="FluidmonReloadFailed",severity="warning"}', value: 1 }
          - { labels: '{alertname="FluidmonStateNotSaved",severity="warning"}', value: 1 }
          - { labels: '{alertname="FluidmonFallingBehind",severity="warning"}', value: 1 }
          - { labels: '{alertname="FluidmonInternalError",severity="warning"}', value: 1 }

  - name: slowdown pages, is held through a break, and resolves once endless transfers are all that is left
    interval: 1m
    input_series:
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_predicted_slowdown_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 3x9 stale
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="slowdown"}
        values: 1x9 stale
      - series: fluidmon_status{job="fluidmon",instance="r1",link="wan",status="lower_bound"}
        values: 0x19 1x10
    promql_expr_test:
      - { expr: *firing, eval_time: 4m, exp_samples: [] }
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="FluidmonSlowdownAboveTarget",severity="critical"}', value: 1 }
      - { expr: *firing, eval_time: 25m, exp_samples: [] }

  - name: delay is held through a break, and resolves within its target
    interval: 1m
    input_series:
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x30
      - series: fluidmon_late_target_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.01x30
      - series: fluidmon_predicted_late_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0.2x9 stale _x9 0x10
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="delay"}
        values: 1x9 stale _x9 0x10
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="FluidmonDelayAboveTarget",severity="warning"}', value: 1 }
      - { expr: *firing, eval_time: 25m, exp_samples: [] }

  - name: one overload that misses every target in turn pages once, and leaves no alert behind
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x60
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x60
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1 0x20 1x40
      - series: fluidmon_predicted_loss_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0 0.2x10 0x50
      - series: fluidmon_predicted_slowdown_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 1 9x20 1x40
      - series: fluidmon_predicted_late_ratio{job="fluidmon",instance="r1",link="wan"}
        values: 0 0.5x20 0x40
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="loss"}
        values: 0 1x10 0x50
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="slowdown"}
        values: 0 1x20 0x40
      - series: fluidmon_target_missed{job="fluidmon",instance="r1",link="wan",target="delay"}
        values: 0 1x20 0x40
      - series: fluidmon_status{job="fluidmon",instance="r1",link="wan",status="over_target"}
        values: 0 1x20 0x40
      - series: fluidmon_required_capacity_bytes_per_second{job="fluidmon",instance="r1",link="wan"}
        values: 500 90000x20 500x40
      - series: fluidmon_bottleneck_capacity_bytes_per_second{job="fluidmon",instance="r1",link="wan"}
        values: 1000x60
    promql_expr_test:
      - expr: count by (alertname) (last_over_time(ALERTS{alertstate="firing"}[1h]))
        eval_time: 60m
        exp_samples:
          - { labels: '{alertname="FluidmonLossAboveTarget"}', value: 1 }
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="FluidmonLossAboveTarget",severity="critical"}', value: 1 }
      - { expr: *firing, eval_time: 26m, exp_samples: [] }

  - name: a switch's ports raise one alert for their doubts, and one when it falls silent
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x90
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x90
      - series: fluidmon_sflow_port_info{job="fluidmon",instance="r1",link="192.0.2.1/1",agent="192.0.2.1"}
        values: 1x60 stale
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="192.0.2.1/1"}
        values: 0x60 stale
      - series: fluidmon_caveat{job="fluidmon",instance="r1",link="192.0.2.1/1",reason="stale"}
        values: _x30 1x30 stale
      - series: fluidmon_sflow_port_info{job="fluidmon",instance="r1",link="192.0.2.1/2",agent="192.0.2.1"}
        values: 1x60 stale
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="192.0.2.1/2"}
        values: 0x60 stale
      - series: fluidmon_caveat{job="fluidmon",instance="r1",link="192.0.2.1/2",reason="stale"}
        values: _x30 1x30 stale
    promql_expr_test:
      - expr: *firing
        eval_time: 25m
        exp_samples:
          - { labels: '{alertname="FluidmonPortsUntrusted",severity="info"}', value: 1 }
      - expr: *firing
        eval_time: 50m
        exp_samples:
          - { labels: '{alertname="FluidmonSwitchSilent",severity="warning"}', value: 1 }
      - expr: *firing
        eval_time: 89m
        exp_samples:
          - { labels: '{alertname="FluidmonSwitchSilent",severity="warning"}', value: 1 }

  - name: distrust that has ended raises no alert afterwards
    interval: 1m
    input_series:
      - series: up{job="fluidmon",instance="r1"}
        values: 1x60
      - series: fluidmon_build_info{job="fluidmon",instance="r1"}
        values: 1x60
      - series: fluidmon_prediction_trusted{job="fluidmon",instance="r1",link="wan"}
        values: 1x9 0x12 1x40
    promql_expr_test:
      - { expr: 'last_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 60m, exp_samples: [] }
