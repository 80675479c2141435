# For a Go program that embeds the router: no listeners, and no fallback, since
# the program serves what no dCDN takes.
log: {level: warn}
services:
  - name: video
    hosts: [video.ucdn.example]
dcdns:
  - name: alpha
    fci: {file: alpha.json}
