# yaml-language-server: $schema=../docs/schemas/settings.json
# All that is required. Every channel learns its own normal from its first samples.
#   streamsmash check configs/minimal.yaml
#   streamsmash run configs/minimal.yaml
# Records look like {"channel": "pump-7/temp", "time": 1734780000123, "value": 21.5}.
name: plant                # events go to plant.anomaly and plant.similarity
kafka:
  bootstrap: localhost:9092
input:
  topics: [sensors]
