"""What users get back, and all that they can do with it."""
