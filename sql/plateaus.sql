-- Where does the fit stay flat? The widest ranges of distance that share one median time.
SELECT origin, min(distance) AS from_miles, max(distance) AS to_miles, fitted AS minutes, count(*) AS flights
FROM iso_fit('examples/data/flights.parquet', y := 'air_time', x := ['distance'], by := ['origin'], detail := true)
GROUP BY origin, block, fitted
ORDER BY to_miles - from_miles DESC, origin, from_miles
LIMIT 10;
