# Alerts on fluidmon's metrics. runbook.md has an entry for each, under the alert's name.
#
# `critical` is meant to wake someone, `warning` to be read the same day, and `info` only to be seen.
# The daemon decides each link's status, and these rules only say how long it must last.
# Wherever a prediction is missing or in doubt, one of these fires: silence means that all is well.
# A shaper's classes may be thousands, so their alerts are one for each shaper.
# Prometheus 3 can label series with `__type__` and `__unit__`, which functions drop. So wherever a
# metric meets the result of a function, the rule names the labels to match on.

groups:
  - name: fluidmon-loss
    rules:
      # One overload pages once: of this alert and the next, the first to fire keeps the other silent.
      # Its second half holds it until the link has been seen within both targets, or idle. Otherwise
      # a daemon that died would send "resolved".
      - alert: FluidmonLossAboveTarget
        expr: |
          fluidmon_predicted_loss_ratio
          and on (job, instance, link) fluidmon_status{status="over_target"} == 1
          unless on (job, instance, link) fluidmon_target_missed{target="loss"} == 0
          unless on (job, instance, link) fluidmon_shaper_class_info
          unless on (job, instance, link) ALERTS{alertname="FluidmonSlowdownAboveTarget", alertstate="firing"}
          or (
            last_over_time(fluidmon_predicted_loss_ratio[1h])
            and on (job, instance, link) ALERTS{alertname="FluidmonLossAboveTarget", alertstate="firing"}
            unless on (job, instance, link) (
              fluidmon_target_missed{target="loss"}
              unless on (job, instance, link) max_over_time(fluidmon_target_missed{target=~"loss|slowdown"}[2m]) == 1
            )
            unless on (job, instance, link) fluidmon_caveat{reason="idle"}
          )
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.instance }} is predicted to lose more than its target"
          description: The last predicted loss is {{ $value | humanizePercentage }} of its bytes.
          required_capacity: &required_capacity >-
            {{ with printf "8 * fluidmon_required_capacity_bytes_per_second{instance=%q,link=%q}" $labels.instance $labels.link
            | query }}{{ . | first | value | humanize }}bit/s{{ else }}not known; the link's page says why{{ end }}
          first_step: >-
            Open the link's page. If an incident is open, see who causes it, and limit or move that traffic.
            Otherwise add capacity, or buffer where the page advises that.
          page: &page http://{{ $labels.instance }}/?link={{ $labels.link | urlquery }}
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonlossabovetarget

      - alert: FluidmonSlowdownAboveTarget
        expr: |
          fluidmon_predicted_slowdown_ratio
          and on (job, instance, link) fluidmon_target_missed{target="slowdown"} == 1
          unless on (job, instance, link) ALERTS{alertname="FluidmonLossAboveTarget", alertstate="firing"}
          or (
            last_over_time(fluidmon_predicted_slowdown_ratio[1h])
            and on (job, instance, link) ALERTS{alertname="FluidmonSlowdownAboveTarget", alertstate="firing"}
            unless on (job, instance, link) (
              (fluidmon_target_missed{target="slowdown"} or fluidmon_status{status=~"ok|lower_bound"} == 1)
              unless on (job, instance, link) max_over_time(fluidmon_target_missed{target=~"loss|slowdown"}[2m]) == 1
            )
            unless on (job, instance, link) fluidmon_caveat{reason="idle"}
          )
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.instance }} slows transfers by more than its target"
          description: They take {{ $value | humanize }} times as long as they would alone.
          required_capacity: *required_capacity
          first_step: Open the link's page, and see who fills the link. Move or limit that traffic, or add capacity.
          page: *page
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonslowdownabovetarget

      - alert: FluidmonDelayAboveTarget
        expr: |
          fluidmon_predicted_late_ratio
          and on (job, instance, link) fluidmon_target_missed{target="delay"} == 1
          unless on (job, instance, link) ALERTS{alertname=~"Fluidmon(Loss|Slowdown)AboveTarget"}
          or (
            last_over_time(fluidmon_predicted_late_ratio[1h])
            and on (job, instance, link) ALERTS{alertname="FluidmonDelayAboveTarget", alertstate="firing"}
            unless on (job, instance, link) (
              fluidmon_target_missed{target="delay"}
              and on (job, instance, link, target) max_over_time(fluidmon_target_missed[2m]) == 0
            )
            unless on (job, instance, link) fluidmon_caveat{reason="idle"}
          )
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.instance }} is predicted to miss its delay target"
          description: "{{ $value | humanizePercentage }} of its bytes wait too long."
          required_capacity: >-
            {{ with printf "8 * fluidmon_delay_required_capacity_bytes_per_second{instance=%q,link=%q}" $labels.instance $labels.link
            | query }}{{ . | first | value | humanize }}bit/s{{ else }}not known; the link's page says why{{ end }}
          first_step: Use fq_codel or cake if the queue is a FIFO. Otherwise add capacity, or shrink the buffer at the price of loss.
          page: *page
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmondelayabovetarget

      # Senders that back off are told to by drops, and their predicted loss is the measured one.
      - alert: FluidmonLossNotPredicted
        expr: |
          (
            rate(fluidmon_replayed_dropped_bytes_total[5m]) / (rate(fluidmon_offered_bytes_total[5m]) > 0)
              > 3 * fluidmon_loss_target_ratio
            unless on (job, instance, link) fluidmon_caveat{reason="overstated_loss"}
            or rate(fluidmon_kernel_dropped_packets_total[5m]) / (rate(fluidmon_offered_packets_total[5m]) > 0)
              > 3 * fluidmon_loss_target_ratio
          )
          unless on (job, instance, link) fluidmon_target_missed{target="loss"} == 1
          unless on (job, instance, link) fluidmon_caveat{reason="backs_off"}
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.instance }} loses traffic that was not predicted"
          description: >-
            The real or the shadow queue drops {{ $value | humanizePercentage }}. Believe the drops, and
            check that the link's capacity, buffer and source describe the real queue.
          page: *page
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonlossnotpredicted

      - alert: FluidmonCapacityRunningOut
        expr: |
          avg_over_time(fluidmon_required_capacity_bytes_per_second[15m])
            / ignoring (__type__, __unit__) fluidmon_bottleneck_capacity_bytes_per_second > 0.85
          and on (job, instance, link) max_over_time(fluidmon_required_capacity_bytes_per_second[2m])
            / ignoring (__type__, __unit__) fluidmon_bottleneck_capacity_bytes_per_second > 0.7
          unless on (job, instance, link) ALERTS{alertname=~"Fluidmon(Loss|Slowdown)AboveTarget", alertstate="firing"}
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.instance }} has little capacity to spare"
          description: It needs {{ $value | humanizePercentage }} of its capacity to meet its targets.
          required_capacity: *required_capacity
          first_step: Run `fluidmon outlook` to see what to buy, and by when.
          page: *page
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmoncapacityrunningout

      - alert: FluidmonLossNotRuledOut
        expr: |
          quantile_over_time(0.5, fluidmon_predicted_loss_interval_ratio{end="high"}[15m])
          and on (job, instance, link) avg_over_time(fluidmon_status{status="unknown"}[15m]) > 0.5
          and on (job, instance, link) avg_over_time(fluidmon_prediction_trusted[15m]) >= 0.5
          unless on (job, instance, link) ALERTS{
            alertname=~"Fluidmon((Loss|Slowdown)AboveTarget|CapacityRunningOut)", alertstate="firing"
          }
        for: 20m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.instance }} may lose more than its target"
          description: >-
            Its bursts are too few to be sure of, and the loss could be {{ $value | humanizePercentage }}.
            Lengthen the link's `history`, or add capacity up to the top of the required capacity's interval.
          page: *page
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonlossnotruledout

  - name: fluidmon-trust
    rules:
      # A target counts as fluidmon's by its job's name, or because it has answered as fluidmon.
      - alert: FluidmonDaemonDown
        expr: |
          (
            up{job="fluidmon"}
            or up and on (job, instance) (
              last_over_time(fluidmon_build_info[1h]) or ALERTS{alertname="FluidmonDaemonDown"}
            )
          )
          unless on (job, instance) fluidmon_build_info
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "fluidmon on {{ $labels.instance }} does not answer"
          description: >-
            Nothing is known about its links. Run `systemctl status fluidmon` there, and check that
            Prometheus can reach its port.
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmondaemondown

      # With remote write, a dead router takes its `up` with it, and its last samples grow old. A
      # target that is removed on purpose is marked stale at once, and so never gets here.
      - alert: FluidmonRouterSilent
        expr: |
          max by (job, instance) (
            time() - timestamp(fluidmon_build_info) > 150
            or ALERTS{alertname="FluidmonRouterSilent"} and on (job, instance) last_over_time(fluidmon_build_info[1d])
          )
          unless on (job, instance) time() - timestamp(fluidmon_build_info) <= 150
          unless on (job, instance) time() - timestamp(up) <= 150
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has stopped sending samples"
          description: >-
            Nothing is known about its links. The router, the agent that scrapes it, or the path
            from there is down.
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonroutersilent

      - alert: FluidmonNotScraped
        expr: absent(fluidmon_build_info) unless on () ALERTS{alertname=~"FluidmonDaemonDown|FluidmonRouterSilent"}
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Prometheus scrapes no fluidmon at all
          description: No other fluidmon alert can fire. Add the daemons to `scrape_configs`.
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonnotscraped

      - alert: FluidmonSourceDown
        expr: fluidmon_source_up == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.instance }} is not being measured"
          description: >-
            Its source is closed. The link's page and `journalctl -u fluidmon` give the cause; most
            often the interface is down or has another name.
          page: *page
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonsourcedown

      # A link with next to no traffic, and nothing else against it.
      - record: link:fluidmon_quiet:bool
        expr: |
          max without (reason) (
            fluidmon_caveat{reason="idle"}
            or fluidmon_caveat{reason="warming_up"} and on (job, instance, link) (
              rate(fluidmon_offered_bytes_total[5m]) < 0.001 * fluidmon_capacity_bytes_per_second
            )
          )
          unless on (job, instance, link) fluidmon_caveat{
            reason=~"source_down|stale|unknown_queue|filter_matches_nothing|missing_interface|capture_drops|unseen_traffic"
          }

      # An average, so that a moment of trust now and then does not start the wait again. Only in its
      # last minute does trust end the wait, so that the alert never begins on a link that is well.
      - alert: FluidmonPredictionUntrusted
        expr: |
          avg_over_time(fluidmon_prediction_trusted[10m]) < 0.5
          and on (job, instance, link) fluidmon_prediction_trusted
          unless on (job, instance, link) link:fluidmon_quiet:bool
          unless on (job, instance, link) fluidmon_shaper_class_info
          unless on (job, instance, link) fluidmon_sflow_port_info
          unless on (job, instance, link) (
            fluidmon_caveat{reason="several_queues"} and on (job, instance, link) fluidmon_shaper_classes
            unless on (job, instance, link) fluidmon_caveat{reason=~"unseen_traffic|capture_drops|stale"}
          )
          unless on (job, instance, link) ALERTS{
            alertname=~"Fluidmon(SourceDown|(Loss|Slowdown)AboveTarget)", alertstate="firing"
          }
          unless on (job, instance, link) (
            fluidmon_prediction_trusted == 1
            and on (job, instance, link) ALERTS{alertname="FluidmonPredictionUntrusted", alertstate="pending"} offset 9m
            unless on (job, instance, link) ALERTS{alertname="FluidmonPredictionUntrusted", alertstate="firing"}
          )
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.instance }} has no prediction that can be trusted"
          description: >-
            It may be losing traffic without an alert. The link's page and `fluidmon_caveat` give
            the reason and the remedy.
          page: *page
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonpredictionuntrusted

      - alert: FluidmonLinkIdle
        expr: link:fluidmon_quiet:bool unless on (job, instance, link) (fluidmon_shaper_class_info or fluidmon_sflow_port_info)
        for: 1h
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.instance }} carries too little to predict from"
          description: >-
            That is right for a standby link. If it is in use, check the source's interface,
            direction and filter.
          page: *page
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonlinkidle

  - name: fluidmon-classes
    rules:
      - alert: FluidmonClassesAboveTarget
        expr: |
          count by (job, instance, parent) (
            fluidmon_shaper_class_info
            and on (job, instance, link) min_over_time(fluidmon_status{status="over_target"}[2m]) == 1
          )
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} classes of {{ $labels.parent }} on {{ $labels.instance }} miss a target"
          description: The page of {{ $labels.parent }} lists the worst first, each with the ceiling that it needs.
          page: http://{{ $labels.instance }}/?link={{ $labels.parent | urlquery }}
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonclassesabovetarget

      - alert: FluidmonParentFull
        expr: |
          count by (job, instance, parent) (
            fluidmon_shaper_class_info and on (job, instance, link) fluidmon_caveat{reason="parent_full"}
          )
          unless on (job, instance, parent) label_replace(
            ALERTS{alertname=~"Fluidmon(Loss|Slowdown)AboveTarget", alertstate="firing"}, "parent", "$1", "link", "(.*)"
          )
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} classes of {{ $labels.parent }} on {{ $labels.instance }} cannot get their ceilings"
          description: Their siblings fill the rate that they share. Raise that rate, or move classes away from it.
          page: http://{{ $labels.instance }}/?link={{ $labels.parent | urlquery }}
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonparentfull

      - alert: FluidmonClassesUntrusted
        expr: |
          count by (job, instance, parent) (
            fluidmon_shaper_class_info
            and on (job, instance, link) avg_over_time(fluidmon_prediction_trusted[10m]) < 0.5
            unless on (job, instance, link) link:fluidmon_quiet:bool
            unless on (job, instance, link) fluidmon_status{status="over_target"} == 1
          )
        for: 10m
        labels:
          severity: info
        annotations:
          summary: "{{ $value }} classes of {{ $labels.parent }} on {{ $labels.instance }} have no prediction that can be trusted"
          description: They may be losing traffic without an alert. The page of {{ $labels.parent }} gives their caveats.
          page: http://{{ $labels.instance }}/?link={{ $labels.parent | urlquery }}
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonclassesuntrusted

  - name: fluidmon-switches
    interval: 1m
    rules:
      - alert: FluidmonSwitchSilent
        expr: |
          count by (job, instance, agent) (last_over_time(fluidmon_sflow_port_info[1d]))
          and on (job, instance) fluidmon_build_info
          unless on (job, instance, agent) (
            fluidmon_sflow_port_info unless on (job, instance, link) fluidmon_caveat{reason="stale"}
          )
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The switch {{ $labels.agent }} has stopped sending sFlow to {{ $labels.instance }}"
          description: Nothing is known about its {{ $value }} ports. Check the switch, and the path from there.
          page: http://{{ $labels.instance }}/?find={{ $labels.agent | urlquery }}
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonswitchsilent

      - alert: FluidmonPortsUntrusted
        expr: |
          count by (job, instance, agent) (
            fluidmon_sflow_port_info
            and on (job, instance, link) avg_over_time(fluidmon_prediction_trusted[10m]) < 0.5
            unless on (job, instance, link) link:fluidmon_quiet:bool
            unless on (job, instance, link) fluidmon_status{status="over_target"} == 1
          )
          unless on (job, instance, agent) ALERTS{alertname="FluidmonSwitchSilent"}
        for: 10m
        labels:
          severity: info
        annotations:
          summary: "{{ $value }} ports of the switch {{ $labels.agent }} have no prediction that can be trusted"
          description: Bursts may overflow them unseen. Each port's page gives the sampling rate that would show those.
          page: http://{{ $labels.instance }}/?find={{ $labels.agent | urlquery }}
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonportsuntrusted

  - name: fluidmon-daemon
    interval: 1m
    rules:
      - alert: FluidmonLinkVanished
        expr: |
          last_over_time(fluidmon_prediction_trusted[1d])
          unless on (job, instance, link) fluidmon_prediction_trusted
          unless on (job, instance, link) last_over_time(fluidmon_shaper_class_info[1d])
          unless on (job, instance, link) last_over_time(fluidmon_sflow_port_info[1d])
          unless on (job, instance) up == 0
          unless on (job, instance) ALERTS{alertname="FluidmonRouterSilent"}
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.instance }} is no longer watched"
          description: >-
            It left fluidmon's settings, or its daemon left Prometheus's targets. Put it back, or
            silence this for a day if that was meant.
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonlinkvanished

      - alert: FluidmonRestarting
        expr: changes(process_start_time_seconds[30m]) > 3 and on (job, instance) last_over_time(fluidmon_build_info[30m])
        labels:
          severity: warning
        annotations:
          summary: "fluidmon on {{ $labels.instance }} keeps restarting"
          description: Its links are watched only in between. `journalctl -u fluidmon` says why it ends.
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonrestarting

      - alert: FluidmonReloadFailed
        expr: fluidmon_config_last_reload_successful == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "fluidmon on {{ $labels.instance }} refused its new settings"
          description: >-
            It runs on the old ones, and may not start again. Mend what `fluidmon check --config
            /etc/fluidmon/fluidmon.toml` finds, and reload.
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonreloadfailed

      - alert: FluidmonStateNotSaved
        expr: fluidmon_state_last_save_successful == 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "fluidmon on {{ $labels.instance }} cannot write its state file"
          description: A restart would lose the links' history. Make room in /var/lib/fluidmon.
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonstatenotsaved

      - alert: FluidmonFallingBehind
        expr: |
          sum without (link) (rate(fluidmon_late_windows_total[10m]))
            > 0.1 * sum without (link) (rate(fluidmon_windows_total[10m]))
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "fluidmon on {{ $labels.instance }} is short of CPU"
          description: More than one window in ten is assessed late or not at all. Lengthen `window`, or watch fewer links.
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonfallingbehind

      - alert: FluidmonInternalError
        expr: increase(fluidmon_internal_errors_total[1h]) > 0
        labels:
          severity: warning
        annotations:
          summary: "a bug in fluidmon restarted {{ $labels.link }} on {{ $labels.instance }}"
          description: The link carries on, perhaps without its history. Report the bug with the lines from `journalctl -u fluidmon`.
          page: *page
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmoninternalerror

  # Daily peaks, since a line through a few hours would take every morning for growth.
  - name: fluidmon-growth
    interval: 4m
    rules:
      # The lead time is 91 days. Change it to what your supplier takes.
      - alert: FluidmonUpgradeDue
        expr: |
          clamp_min(
            (last_over_time(fluidmon_outlook_due_timestamp_seconds{estimate="earliest"}[15m]) - time()) / 86400, 0
          ) < 91
        for: 12h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.instance }} may miss its target within the lead time"
          description: >-
            In {{ $value | printf "%.0f" }} days the chance that it has missed its target for a week passes one
            in ten. `fluidmon outlook` says what to buy.
          page: *page
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonupgradedue

      - record: link:fluidmon_required_capacity_bytes_per_second:max1d
        expr: max_over_time(fluidmon_required_capacity_bytes_per_second[1d])

      - alert: FluidmonCapacityOutgrown
        expr: |
          predict_linear(link:fluidmon_required_capacity_bytes_per_second:max1d[7d], 30 * 86400)
            / ignoring (__type__, __unit__) fluidmon_bottleneck_capacity_bytes_per_second > 1
          and link:fluidmon_required_capacity_bytes_per_second:max1d
            > 1.02 * link:fluidmon_required_capacity_bytes_per_second:max1d offset 7d
          and link:fluidmon_required_capacity_bytes_per_second:max1d offset 8d
        for: 1d
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.link }} on {{ $labels.instance }} is set to outgrow its capacity within a month"
          description: >-
            At last week's growth, its daily peak will need {{ $value | humanizePercentage }} of its
            capacity in 30 days. Order more if the growth is real.
          page: *page
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmoncapacityoutgrown
