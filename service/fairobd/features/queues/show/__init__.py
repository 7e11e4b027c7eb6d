"""What users see of the queues."""
