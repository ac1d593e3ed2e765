# A whole Alertmanager configuration for fluidmon's alerts. To add them to an existing one, take the
# routes and the inhibit rule. Give each receiver your own pager or chat.

route:
  receiver: tickets
  # One message for each link, whichever of its alerts fire.
  group_by: [instance, link, parent]
  group_wait: 30s
  group_interval: 5m
  routes:
    - matchers: [severity="critical"]
      receiver: pager
    - matchers: [severity="info"]
      receiver: nobody

# A warning that began before the page would only repeat it.
inhibit_rules:
  - source_matchers: [alertname=~"Fluidmon.*", severity="critical", link=~".+"]
    target_matchers: [alertname=~"Fluidmon.*", severity="warning"]
    equal: [instance, link]

receivers:
  - name: pager
    # webhook_configs: [{ url: "http://pager.example/" }]
  - name: tickets
    # webhook_configs: [{ url: "http://tickets.example/" }]
  - name: nobody
