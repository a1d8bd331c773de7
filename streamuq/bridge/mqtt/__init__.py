"""The bridge's side of MQTT, on paho-mqtt."""

from streamuq.errors import ServiceError

try:
    import paho.mqtt.enums  # noqa: F401
except ImportError:
    raise ServiceError('mqtt:// needs an extra: pip install "streamuq[mqtt]"') from None
