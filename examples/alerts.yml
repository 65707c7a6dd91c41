# Prometheus rules for one controller or a pair. Only the master exports mtipfrr_network_condition.
groups:
  - name: mtipfrr
    rules:
      - alert: NetworkOutage
        expr: max(mtipfrr_network_condition{condition="outage"}) == 1
        for: 15s
      - alert: NetworkDegraded
        expr: max(mtipfrr_network_condition{condition="degraded"}) == 1
        for: 5m
      - alert: NoController
        expr: absent(mtipfrr_network_condition)
        for: 30s
