"""Speed and memory on real Kafka. `make bench` runs them all; run nothing else meanwhile."""
