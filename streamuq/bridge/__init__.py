"""`streamuq bridge`: events from a Kafka or MQTT topic to the service, and its results back."""
