name: iso_graph_example
version: "1.0.0"
profile: iso_graph_example

flags:
  send_anonymous_usage_stats: false

# Tables, not views: a view could be read only where iso-graph is registered.
models:
  iso_graph_example:
    +materialized: table
