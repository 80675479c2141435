# yaml-language-server: $schema=ucdn.schema.json
#
# A router with two downstream CDNs. It runs as it is, without a network:
#   ucdn serve --config examples/ucdn.yaml

listen:
  dns: 127.0.0.1:8053    # UDP and TCP
  http: 127.0.0.1:8080   # 302 redirects
  api: 127.0.0.1:8081    # the sidecar
  admin: 127.0.0.1:9090  # the console, /metrics and /readyz

# Only these peers may state a client's address in X-Forwarded-For.
trusted-proxies: [127.0.0.1]

# Where clients are. Real routers also list MaxMind databases under geoip.
geofeeds: [geofeed.csv]

zones:
  - name: ucdn.example
    nameservers: [ns1.ucdn-own.example]

services:
  - name: video
    hosts: [video.ucdn.example, "*.live.ucdn.example"]
    # Viewers go here when no dCDN covers them or has room.
    fallback: {host: edge.ucdn-own.example}
    ttl: 30s

dcdns:
  # Alpha advertises its own target, and a limit with its current usage.
  - name: alpha
    fci: {file: alpha.json}
    # A live partner gives a URL, and telemetry for its limits:
    # fci: {url: "https://fci.alpha.example/advertisement", bearer-token-file: alpha.token}
    # telemetry:
    #   - source: region1
    #     json: {url: "https://fci.alpha.example/usage"}

  # Beta takes what alpha sheds or does not cover. It advertises only where it delivers.
  - name: beta
    priority: 2
    fci: {file: beta.json}
    target: {host: edge.beta.example}
    # Our contract with beta caps the redirects per second.
    limits:
      - {limit-type: requests, maximum-hard: 5000}
