"""An order given by edges: a price list for one-carat diamonds in which a better grade never costs less.

Writes price_list.png, a Hasse diagram that shows which steps up in grade the market ignores.
"""

from pathlib import Path

import duckdb

import iso_graph as iso

con = duckdb.connect()
con.read_parquet(str(Path(__file__).parent / "data" / "diamonds.parquet")).create_view("diamonds")
con.execute("""
    CREATE TABLE grades AS
    SELECT cut || ' ' || color AS grade, cut, color,
        list_position(['Good', 'Very Good', 'Premium', 'Ideal'], cut) AS cut_rank,
        list_position(['H', 'G', 'F', 'E', 'D'], color) AS color_rank
    FROM (SELECT DISTINCT cut, color FROM diamonds) WHERE cut_rank + color_rank IS NOT NULL ORDER BY ALL;

    CREATE TABLE better AS
    SELECT a.grade AS lower, b.grade AS upper
    FROM grades a JOIN grades b ON a.cut_rank <= b.cut_rank AND a.color_rank <= b.color_rank ORDER BY ALL;

    CREATE TABLE sales AS
    SELECT grade, price FROM diamonds JOIN grades USING (cut, color) WHERE carat BETWEEN 1 AND 1.1;
""")

print(f"{len(con.table('better'))} comparable pairs reduce to {len(iso.cover('better', con=con))} covering edges")
fit = iso.fit("sales", y="price", node="grade", edges="better", con=con)
print(fit)
print("proved optimal:", fit.verify())
fit.plot().savefig("price_list.png", dpi=100)
