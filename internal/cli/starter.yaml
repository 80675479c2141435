# Check this file with `ucdn check --config FILE`. A running router reloads it
# when it changes. Paths are relative to it. `ucdn schema` describes every key.

listen:
  # For the Internet, use ":53" and ":80".
  dns: 127.0.0.1:8053
  http: 127.0.0.1:8080
  api: 127.0.0.1:8081    # GET /v1/route, for proxies and programs
  admin: 127.0.0.1:9090  # the console, /metrics and /readyz

# Draining a dCDN needs a token: openssl rand -hex 24 > admin.token
# admin: {token-file: admin.token}

# Last good advertisements, learned costs and drains are kept here.
state-dir: state

# Only these peers may state a client's address in X-Forwarded-For.
trusted-proxies: [127.0.0.1, "::1"]

# Footprints by country, subdivision or ASN need a database.
# geoip: [GeoLite2-City.mmdb, GeoLite2-ASN.mmdb]

zones:
  - name: ucdn.example
    nameservers: [ns1.ucdn-own.example]

services:
  - name: video
    hosts: [video.ucdn.example]
    # Viewers go here when no dCDN covers them or has room.
    fallback: {host: edge.ucdn-own.example}

# Until you add a downstream CDN, every viewer gets the fallback.
# dcdns:
#   - name: alpha
#     fci:
#       url: https://fci.alpha.example/advertisement
#       bearer-token-file: alpha.token
#     telemetry:
#       - source: region1  # an id from its FCI.Telemetry
#         json: {url: "https://fci.alpha.example/usage"}
