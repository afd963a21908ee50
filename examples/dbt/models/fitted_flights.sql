-- The median time in the air, never shorter for a longer flight, for each carrier and airport.
SELECT *
FROM iso_fit('{{ ref("flights").render() }}', y := 'air_time', x := ['distance'], by := ['carrier', 'origin'])
