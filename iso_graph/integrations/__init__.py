"""iso-graph inside other tools: dbt, Ladybug, Polars, scikit-learn and Spark.

Each public module is named after its tool, and needs that tool installed.
"""
