-- How long is a flight of a given length in the air? The median for each New York airport,
-- never shorter for a longer flight, read off at the first route past each 500 miles.
-- Every recipe runs from the top of the repository: iso-graph sql --file sql/monotone_medians.sql
SELECT origin, min(distance) AS miles, arg_min(fitted, distance) AS minutes, count(*) AS flights
FROM iso_fit('examples/data/flights.parquet', y := 'air_time', x := ['distance'], by := ['origin'])
GROUP BY origin, distance // 500
ORDER BY origin, miles;
