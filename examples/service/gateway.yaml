# yaml-language-server: $schema=gateway.schema.json
listen: { host: 127.0.0.1, port: 5683 } # '::' opens it to the network
identity: { key: gateway.key, chain: gateway.c509 }
authority:
  directory: ca
  enrol: { anchors: [maker/ca.c509] } # these devices may enrol, and nothing else
routes:
  - { path: /readings, forward: "http://127.0.0.1:8080/ingest", methods: [POST] }
store: { directory: state }
admin: { host: 127.0.0.1, port: 9090, tokenFile: admin.token }
