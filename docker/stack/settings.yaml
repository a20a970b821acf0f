# The settings that both workers share.
name: plant
kafka:
  bootstrap: kafka:29092
input:
  topics: [sensors]
channels:
  - match: "pump-*/vibration"
    library: /var/lib/streamsmash/pumps.smash
  - match: "*"
    baseline: 2m
http:
  listen: 0.0.0.0:9464 # loopback would be out of reach from outside the container
