"""Files, frames and relations to Arrow, and Arrow back to files."""
