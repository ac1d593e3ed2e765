# Copy this to /etc/grafana/provisioning/dashboards/fluidmon.yml, and restart Grafana.

apiVersion: 1
providers:
  - name: fluidmon
    type: file
    folder: fluidmon
    options:
      path: /usr/share/fluidmon/dashboards
