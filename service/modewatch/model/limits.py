"""What one live source may send. docs/sources.md states them."""

MAX_RATE_HZ = 240
MAX_STREAMS = 2000
MAX_CHANNELS = 50_000
MAX_NAME_CHARACTERS = 256
MAX_PAYLOAD_BYTES = 4 * 2**20
MAX_QUEUE_BYTES = 32 * 2**20
