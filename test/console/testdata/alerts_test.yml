# Run by `promtool test rules`. Node "bad" has every fault; node "good" has none.
rule_files: [../../../examples/alerts.yml]
evaluation_interval: 10m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="ucdn", instance="bad"}', values: 0x1500}
      - {series: 'up{job="ucdn", instance="good"}', values: 1x1500}
      - {series: 'ucdn_http_requests_total{instance="bad", outcome="unavailable"}', values: 0+60x1500}
      - {series: 'ucdn_api_requests_total{instance="bad", outcome="unavailable"}', values: 0+60x1500}
      - {series: 'ucdn_dns_queries_total{instance="bad", outcome="unavailable", transport="udp"}', values: 0x1500}
      - {series: 'ucdn_http_requests_total{instance="good", outcome="unavailable"}', values: 7x1500}
      - {series: 'ucdn_config_last_reload_successful{instance="bad"}', values: 0x1500}
      - {series: 'ucdn_config_last_reload_successful{instance="good"}', values: 1x1500}
      - {series: 'ucdn_dcdn_state{instance="bad", dcdn="alpha", state="blind"}', values: 1x1500}
      - {series: 'ucdn_dcdn_state{instance="bad", dcdn="beta", state="drained"}', values: 1x1500}
      - {series: 'ucdn_dcdn_state{instance="good", dcdn="alpha", state="blind"}', values: 0x1500}
      - {series: 'ucdn_dcdn_state{instance="good", dcdn="alpha", state="shedding"}', values: 1x1500}
      - {series: 'ucdn_advertisement_state{instance="bad", dcdn="alpha", state="stale"}', values: 1x1500}
      - {series: 'ucdn_advertisement_state{instance="good", dcdn="alpha", state="stale"}', values: 0x1500}
      - {series: 'ucdn_health_targets_down{instance="bad", dcdn="alpha"}', values: 2x1500}
      - {series: 'ucdn_health_targets_down{instance="good", dcdn="alpha"}', values: 0x1500}
      - {series: 'ucdn_limit_hard{instance="bad", dcdn="beta", limit="over"}', values: 100x1500}
      - {series: 'ucdn_limit_reading{instance="bad", dcdn="beta", limit="over"}', values: 110x1500}
      - {series: 'ucdn_limit_admission_ratio{instance="bad", dcdn="beta", limit="over"}', values: 0x1500}
      - {series: 'ucdn_limit_usage_unknown{instance="bad", dcdn="beta", limit="over"}', values: 0x1500}
      - {series: 'ucdn_limit_admission_ratio{instance="bad", dcdn="alpha", limit="unread"}', values: 0x1500}
      - {series: 'ucdn_limit_usage_unknown{instance="bad", dcdn="alpha", limit="unread"}', values: 1x1500}
      - {series: 'ucdn_limit_hard{instance="good", dcdn="alpha", limit="roomy"}', values: 100x1500}
      - {series: 'ucdn_limit_reading{instance="good", dcdn="alpha", limit="roomy"}', values: 50x1500}
      - {series: 'ucdn_limit_admission_ratio{instance="good", dcdn="alpha", limit="roomy"}', values: 1x1500}
      - {series: 'ucdn_limit_usage_unknown{instance="good", dcdn="alpha", limit="roomy"}', values: 0x1500}
    promql_expr_test:
      - expr: count by (alertname, instance, dcdn, limit) (ALERTS{alertstate="firing"})
        eval_time: 24h10m
        exp_samples:
          - {value: 1, labels: '{alertname="UcdnDown", instance="bad"}'}
          - {value: 1, labels: '{alertname="UcdnViewersTurnedAway", instance="bad"}'}
          - {value: 1, labels: '{alertname="UcdnReloadRefused", instance="bad"}'}
          - {value: 1, labels: '{alertname="UcdnDCDNOutOfRotation", instance="bad", dcdn="alpha"}'}
          - {value: 1, labels: '{alertname="UcdnAdvertisementStale", instance="bad", dcdn="alpha"}'}
          - {value: 1, labels: '{alertname="UcdnTargetDown", instance="bad", dcdn="alpha"}'}
          - {value: 1, labels: '{alertname="UcdnDrainForgotten", instance="bad", dcdn="beta"}'}
          - {value: 1, labels: '{alertname="UcdnOverHardLimit", dcdn="beta", limit="over"}'}
          - {value: 1, labels: '{alertname="UcdnLimitShedding", dcdn="beta", limit="over"}'}
          - {value: 1, labels: '{alertname="UcdnUsageUnknown", instance="bad", dcdn="alpha", limit="unread"}'}
