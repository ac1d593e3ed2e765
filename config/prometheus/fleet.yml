# Sizes a shared upstream link from the links that feed it, which must be independent. See planning.md.
#
# The links carry the label `upstream`, and upstreams.yml gives each upstream's queue.

groups:
  - name: fluidmon-fleet
    rules:
      # Links and daemons that were there within a day and now add nothing, though they are not idle.
      - record: upstream:fluidmon_links_missing:count
        expr: |
          count by (upstream) (
            (
              last_over_time(fluidmon_prediction_trusted{upstream!=""}[1d])
              unless on (job, instance, link) fluidmon_bandwidth_curve_bytes_per_second{theta="0"}
              unless on (job, instance, link) link:fluidmon_quiet:bool
            )
            or on (job, instance) (
              up{upstream!=""} == 0 and on (job) (up{job="fluidmon"} or fluidmon_build_info)
            )
          )
          or 0 * fluidmon_upstream_buffer_bytes

      # With any of these, the upstream's need is only a lower bound.
      - record: upstream:fluidmon_links_untrusted:count
        expr: |
          count by (upstream) (
            (
              fluidmon_prediction_trusted{upstream!=""} == 0
              or on (job, instance, link)
                max without (reason) (fluidmon_caveat{upstream!="", reason=~"heavy_tails|poor_fit"} == 1)
            ) unless on (job, instance, link) link:fluidmon_quiet:bool
          )
          or 0 * fluidmon_upstream_buffer_bytes

      # A sum that lacks a link would look like room to spare, so then there is none.
      - record: upstream_theta:fluidmon_bandwidth_curve_bytes_per_second:sum
        expr: |
          sum by (upstream, theta) (fluidmon_bandwidth_curve_bytes_per_second{upstream!=""})
          unless on (upstream) upstream:fluidmon_links_missing:count > 0

      - record: upstream:fluidmon_theta_per_byte:wanted
        expr: -ln(fluidmon_upstream_loss_target_ratio) / fluidmon_upstream_buffer_bytes

      # The grid points on either side of that, and the share of the way from one to the other.
      - record: upstream_theta:fluidmon_theta_per_byte:grid
        expr: |
          0 * upstream_theta:fluidmon_bandwidth_curve_bytes_per_second:sum
            + on (theta) group_left max by (theta) (fluidmon_theta_per_byte)

      - record: upstream_theta:fluidmon_theta_per_byte:below
        expr: |
          topk by (upstream) (1,
            upstream_theta:fluidmon_theta_per_byte:grid
              < on (upstream) group_left upstream:fluidmon_theta_per_byte:wanted)

      - record: upstream_theta:fluidmon_theta_per_byte:above
        expr: |
          bottomk by (upstream) (1,
            upstream_theta:fluidmon_theta_per_byte:grid
              >= on (upstream) group_left upstream:fluidmon_theta_per_byte:wanted)

      - record: upstream:fluidmon_theta_per_byte:share
        expr: |
          (upstream:fluidmon_theta_per_byte:wanted - on (upstream) upstream_theta:fluidmon_theta_per_byte:below)
          / (upstream_theta:fluidmon_theta_per_byte:above - on (upstream) upstream_theta:fluidmon_theta_per_byte:below)

      # Theta times the effective bandwidth is convex, so the chord between two points errs upwards.
      - record: upstream:fluidmon_effective_bandwidth_bytes_per_second:sum
        expr: |
          (
            upstream_theta:fluidmon_bandwidth_curve_bytes_per_second:sum * upstream_theta:fluidmon_theta_per_byte:below
              * on (upstream) (1 - upstream:fluidmon_theta_per_byte:share)
            + upstream_theta:fluidmon_bandwidth_curve_bytes_per_second:sum * upstream_theta:fluidmon_theta_per_byte:above
              * on (upstream) upstream:fluidmon_theta_per_byte:share
          ) / upstream:fluidmon_theta_per_byte:wanted

      - alert: FluidmonUpstreamTooSmall
        expr: upstream:fluidmon_effective_bandwidth_bytes_per_second:sum / fluidmon_upstream_capacity_bytes_per_second > 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.upstream }} may be too small for the links that feed it"
          description: >-
            Their effective bandwidths add up to {{ $value | humanizePercentage }} of its capacity. Add
            capacity or buffer, or move a link to another upstream.
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonupstreamtoosmall

      - alert: FluidmonUpstreamUnknown
        expr: |
          (
            fluidmon_upstream_buffer_bytes or fluidmon_upstream_capacity_bytes_per_second
            or fluidmon_upstream_loss_target_ratio
          )
          unless (
            upstream:fluidmon_effective_bandwidth_bytes_per_second:sum
            and fluidmon_upstream_capacity_bytes_per_second
          )
          unless (
            count by (upstream) (link:fluidmon_quiet:bool) == count by (upstream) (fluidmon_prediction_trusted)
            and upstream:fluidmon_links_missing:count == 0
          )
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.upstream }} cannot be sized"
          description: >-
            One of its links has no model, no link carries its label, or its entry in upstreams.yml
            is incomplete or has too small a buffer. Mend the link or the entry.
          runbook: /usr/share/doc/fluidmon/docs/runbook.md#fluidmonupstreamunknown
