SELECT *
FROM iso_violations('{{ ref("fitted_flights") }}', y := 'fitted', x := ['distance'], by := ['carrier', 'origin'])
