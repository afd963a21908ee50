iso_graph_example:
  target: local
  outputs:
    local:
      type: duckdb
      path: example.duckdb
      threads: 2
      plugins:
        - module: iso_graph.integrations.dbt
