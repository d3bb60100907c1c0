"""What a worker tells its operators: health, readiness and metrics."""
