"""Zones shared between processes, through NATS JetStream. docs/cluster.md has the picture."""
