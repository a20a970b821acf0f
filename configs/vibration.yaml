# yaml-language-server: $schema=../docs/schemas/settings.json
# Accelerometers that send blocks of raw little-endian samples, keyed by sensor.
name: vibration
kafka:
  bootstrap: localhost:9092
input:
  topics: [accelerometers]
  format: int16            # or float32
  rate: 20000              # samples a second
channels:
  - match: "*"
    baseline: 1h           # learn only from the first hour; `adapt: true` adds trends
