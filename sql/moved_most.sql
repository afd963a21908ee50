-- Which rows does the order move furthest? The diamonds priced furthest from their size and grades.
SELECT carat, cut, color, clarity, price, fitted, price - fitted AS moved
FROM iso_fit(
    'examples/data/diamonds.parquet', y := 'price', x := ['carat', 'cut', 'color', 'clarity'],
    levels := {
        'cut': ['Fair', 'Good', 'Very Good', 'Premium', 'Ideal'],
        'color': ['J', 'I', 'H', 'G', 'F', 'E', 'D'],
        'clarity': ['I1', 'SI2', 'SI1', 'VS2', 'VS1', 'VVS2', 'VVS1', 'IF']
    }
)
ORDER BY abs(moved) DESC
LIMIT 10;
