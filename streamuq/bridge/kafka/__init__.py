"""The bridge's side of Kafka, on confluent-kafka."""

from streamuq.errors import ServiceError

try:
    import confluent_kafka  # noqa: F401
except ImportError:
    raise ServiceError('kafka:// needs an extra: pip install "streamuq[kafka]"') from None
