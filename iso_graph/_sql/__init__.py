"""The SQL functions. Each is a macro over two Arrow UDFs: one writes a query, and that query calls the other."""
