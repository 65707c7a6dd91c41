"""What a plan does to packets."""
