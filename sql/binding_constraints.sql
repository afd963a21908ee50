-- Which constraints bind hardest? Pairs of distances at which the shorter flights take longer.
-- Loosening a constraint by a minute would lower the loss by at most its flow.
SELECT origin, lower AS shorter_miles, upper AS longer_miles, flow
FROM iso_flows('examples/data/flights.parquet', y := 'air_time', x := ['distance'], by := ['origin'])
ORDER BY flow DESC, origin, lower
LIMIT 10;
