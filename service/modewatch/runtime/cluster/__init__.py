"""Zones shared between processes, through NATS JetStream. docs/cluster.md has the picture.

A former owner cannot speak. Each zone has one MQTT client id, and a broker closes the older of two
connections with the same id. An owner renews its lease after it has connected and before it publishes.

Every member knows every zone. The owner writes history to the servers, and each member copies it to its own
file. The owner also tells the members of each change within about 0.1 s. If the IEC 104 or C37.118 output is
configured, it passes every phasor on to them too.
"""
