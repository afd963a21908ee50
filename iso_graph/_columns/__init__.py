"""Arrow columns to checked integer codes and numbers."""
