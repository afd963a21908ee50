SELECT *
FROM iso_violations('{{ ref("fitted_flights").render() }}', y := 'fitted', x := ['distance'], by := ['carrier', 'origin'])
