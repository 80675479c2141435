# Prometheus alert rules for ucdn. Name this file under rule_files. UcdnDown
# expects the scrape job to be called "ucdn".
groups:
  - name: ucdn-router
    rules:
      - alert: UcdnDown
        expr: up{job="ucdn"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: UcdnViewersTurnedAway
        expr: |
          sum by (instance) (
            rate(ucdn_dns_queries_total{outcome="unavailable"}[2m]) > 0
            or label_replace(rate(ucdn_http_requests_total{outcome="unavailable"}[2m]) > 0, "transport", "http", "", "")
            or label_replace(rate(ucdn_api_requests_total{outcome="unavailable"}[2m]) > 0, "transport", "api", "", "")
          )
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} answers 503 or SERVFAIL: no dCDN takes some viewers, and their service has no fallback."

      - alert: UcdnReloadRefused
        expr: ucdn_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} serves an older config, and a restart would fail. `ucdn status` says why."

  - name: ucdn-dcdns
    rules:
      - alert: UcdnDCDNOutOfRotation
        expr: sum by (instance, dcdn) (ucdn_dcdn_state{state=~"blind|down|expired|waiting"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.dcdn }} gets no traffic from {{ $labels.instance }}, and is neither full nor drained."

      - alert: UcdnAdvertisementStale
        expr: ucdn_advertisement_state{state="stale"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The advertisement of {{ $labels.dcdn }} cannot be refreshed. After max-stale it leaves rotation."

      - alert: UcdnTargetDown
        expr: ucdn_health_targets_down > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} of the targets of {{ $labels.dcdn }} fail their health check."

      - alert: UcdnDrainForgotten
        expr: ucdn_dcdn_state{state="drained"} == 1
        for: 24h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.dcdn }} has been drained for a day."

  - name: ucdn-limits
    rules:
      - alert: UcdnOverHardLimit
        expr: max by (dcdn, limit) (ucdn_limit_reading > ucdn_limit_hard)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.dcdn }} is over its hard limit {{ $labels.limit }}."

      - alert: UcdnLimitShedding
        expr: min by (dcdn, limit) (ucdn_limit_admission_ratio and ucdn_limit_usage_unknown == 0) < 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The limit {{ $labels.limit }} of {{ $labels.dcdn }} admits only {{ $value | humanizePercentage }} of its demand."

      - alert: UcdnUsageUnknown
        expr: ucdn_limit_usage_unknown == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no fresh reading for the limit {{ $labels.limit }} of {{ $labels.dcdn }}."
