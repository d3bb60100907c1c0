"""From flagged events to incidents, storms and their explanations."""
