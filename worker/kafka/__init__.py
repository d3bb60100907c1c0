"""The Kafka loop: consume, score, publish, and only then commit."""
