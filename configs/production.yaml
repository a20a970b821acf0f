# yaml-language-server: $schema=../docs/schemas/settings.json
# A secured cluster with a schema registry. Secrets come from the environment or from files.
name: plant
kafka:
  bootstrap: [kafka-1.example.com:9093, kafka-2.example.com:9093]
  tls:
    ca: /etc/streamsmash/ca.pem          # `tls: true` trusts the system's authorities
  sasl:
    mechanism: SCRAM-SHA-512
    username: streamsmash
    password: {file: /run/secrets/kafka-password}
  own_topics:
    replication: 3
    retention: 30d
input:
  topics: [sensors.avro]
  format: avro
  schema_registry:
    url: https://registry.example.com
    username: streamsmash
    password: ${REGISTRY_PASSWORD}
http:
  listen: 0.0.0.0:9464                   # so that Prometheus on another host can reach it
log:
  format: json
