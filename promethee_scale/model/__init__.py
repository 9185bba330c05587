"""What the user asked for. No heavy imports."""
