"""Readers of sources whose columns already have types: frames, relations, Parquet and database results."""
