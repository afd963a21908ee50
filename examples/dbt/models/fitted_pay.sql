-- The closest pay scale in which nobody earns more than their manager. The seeds are made up.
SELECT *
FROM iso_fit(
    '{{ ref("pay").render() }}', y := 'pay', node := 'role',
    edges := '{{ ref("reports_to").render() }}', edge_columns := ['role', 'manager']
)
