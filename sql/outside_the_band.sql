-- In which months do flights run unusually long or short? The share outside the 10th to 90th percentile.
SELECT
    month,
    round(100 * avg((air_time < fitted_p10)::INT), 1) AS percent_fast,
    round(100 * avg((air_time > fitted_p90)::INT), 1) AS percent_slow
FROM iso_fit(
    'examples/data/flights.parquet', y := 'air_time', x := ['distance'], by := ['origin'], quantile := [0.1, 0.9]
)
GROUP BY month
ORDER BY month;
