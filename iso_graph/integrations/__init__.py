"""iso-graph inside other tools: dbt, Harlequin, Ladybug, Neo4j, Polars, scikit-learn and Spark.

Each public module is named after its tool, and needs that tool installed.
"""
