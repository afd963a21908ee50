-- Proves a fit on edges optimal, in plain DuckDB, from the files of `iso-graph fit --out ... --certificate ...`.
-- Gives a row per group. See docs/certificate.md. For other names than these, say so first:
--   SET VARIABLE output = 'fitted.parquet';
--   SET VARIABLE certificate = 'proof.parquet';
--   SET VARIABLE edges = 'edges.parquet';
SET VARIABLE iso_accepted = false;
SET VARIABLE iso_output = coalesce(getvariable('output'), 'fitted.parquet');
SET VARIABLE iso_certificate = coalesce(getvariable('certificate'), 'proof.parquet');
SET VARIABLE iso_edges = coalesce(getvariable('edges'), 'edges.parquet');
SET VARIABLE iso_header = (
    SELECT decode(value)::JSON FROM parquet_kv_metadata(getvariable('iso_certificate')) WHERE key = 'iso_graph_certificate'
);
SET VARIABLE iso_options = getvariable('iso_header') -> 'options';
SET VARIABLE iso_by = coalesce((getvariable('iso_options') -> 'by')::VARCHAR[], []);
SET VARIABLE iso_values = (getvariable('iso_header') -> 'values')::VARCHAR[][];
SET VARIABLE iso_quantiles = (
    SELECT if(json_type(q) = 'ARRAY', q, json_array(q))::DOUBLE[] FROM (SELECT getvariable('iso_options') -> 'quantile' AS q)
);
SET VARIABLE iso_ends = (
    SELECT if(json_exists(getvariable('iso_options'), 'decreasing'), list_reverse(ends), ends)
    FROM (SELECT coalesce((getvariable('iso_options') -> 'edge_columns')::VARCHAR[], ['lower', 'upper']) AS ends)
);
SET VARIABLE iso_edge_by = (
    SELECT count(*) FROM (DESCRIBE FROM query_table(getvariable('iso_edges')))
    WHERE lower(trim(column_name)) IN [lower(trim(name)) FOR name IN getvariable('iso_by')]
);
-- An edge whose ids or group matched no row would go unchecked, so only integers and text may differ in type.
SET VARIABLE iso_unlike = (
    WITH columns AS (
        SELECT side, column_name AS name, regexp_replace(column_type, '^(U?[A-Z]*INT(EGER)?|ENUM.*)$', 'VARCHAR') AS type
        FROM (
            SELECT 'rows' AS side, * FROM (DESCRIBE FROM query_table(getvariable('iso_output')))
            UNION ALL SELECT 'edges', * FROM (DESCRIBE FROM query_table(getvariable('iso_edges')))
        )
    )
    SELECT min(r.name) FROM columns r, columns e
    WHERE r.side = 'rows' AND e.side = 'edges' AND (
        (r.name = (getvariable('iso_options') ->> 'node') AND e.name IN getvariable('iso_ends') AND r.type != e.type)
        OR (r.name IN getvariable('iso_by') AND lower(trim(r.name)) = lower(trim(e.name))
            AND (r.name != e.name OR r.type != e.type))
    )
);

-- Stop at whatever this query does not check.
SET VARIABLE iso_accepted = (
    SELECT CASE
        WHEN (getvariable('iso_header') ->> 'format_version') IS DISTINCT FROM '1'
            THEN error('not checked: this is not a certificate of format version 1')
        WHEN unknown != [] THEN error('not checked: this query does not know the options ' || unknown::VARCHAR)
        WHEN (o ->> 'node') IS NULL THEN error('not checked: the order is not an edge table')
        WHEN (o -> 'decreasing')::VARCHAR[] != [o ->> 'node'] THEN error('not checked: the direction is not fixed')
        WHEN getvariable('iso_edge_by') NOT IN (0, len(getvariable('iso_by')))
            THEN error('not checked: the edges have only some of the group columns')
        WHEN getvariable('iso_unlike') NOTNULL
            THEN error('not checked: give ' || getvariable('iso_unlike') || ' one name and type in the rows and the edges')
        WHEN (getvariable('iso_header') ->> 'time') NOTNULL THEN error('not checked: y holds times')
        WHEN (o ->> 'y') IN flatten(getvariable('iso_values')) THEN error('not checked: the fit has replaced y')
        WHEN len(getvariable('iso_values')) != len(getvariable('iso_quantiles')) OR [] IN getvariable('iso_values')
            OR NOT coalesce(list_min(getvariable('iso_quantiles')) > 0 AND list_max(getvariable('iso_quantiles')) < 1, false)
            THEN error('not checked: the quantiles are damaged')
        WHEN list_has_any([lower(name) FOR name IN getvariable('iso_by')], ['lower', 'upper', 'flow', 'quantile', '_'])
            THEN error('not checked: a group column has a name that the flows use')
        ELSE true END
    FROM (
        SELECT getvariable('iso_options') AS o, [name FOR name IN json_keys(o) IF name NOT IN
            ('y', 'by', 'weight', 'quantile', 'solution', 'cycles', 'detail', 'output', 'decreasing', 'node', 'edge_columns')] AS unknown
    )
);

WITH
-- A fit is a column of values: one for each quantile or, with detail, three. Each must be optimal.
fits AS (
    SELECT k, getvariable('iso_quantiles')[k] AS q, name, name = getvariable('iso_values')[k][1] AS chosen
    FROM generate_series(1, len(getvariable('iso_values'))) AS _(k), unnest(getvariable('iso_values')[k]) AS __(name)
),
output AS (
    SELECT row_number() OVER () - 1 AS _row, struct_pack(*COLUMNS(lambda c: c IN getvariable('iso_by') OR c = '_')) AS _g,
        COLUMNS(lambda c: c = (getvariable('iso_options') ->> 'node')) AS _id,
        COLUMNS(lambda c: c = (getvariable('iso_options') ->> 'y')) AS _y,
        COLUMNS(lambda c: c = coalesce(getvariable('iso_options') ->> 'weight', '_')) AS _w,
        to_json(struct_pack(*COLUMNS(lambda c: c IN flatten(getvariable('iso_values')))))::MAP(VARCHAR, DOUBLE) AS _fits
    FROM (SELECT *, 1 AS _ FROM query_table(getvariable('iso_output')))
),
duals AS (SELECT row AS _row, duals FROM read_parquet(getvariable('iso_certificate')) WHERE part = 'rows'),
flows AS (
    SELECT struct_pack(*COLUMNS(lambda c: c IN getvariable('iso_by') OR c = '_')) AS _g, lower, upper, flow,
        least(*COLUMNS(lambda c: c IN ('quantile', '_'))) AS of_quantile -- 1 if there is only one
    FROM (SELECT unnest(flows), 1 AS _ FROM read_parquet(getvariable('iso_certificate')) WHERE part = 'flows')
),
-- The nodes that have a value but no row.
rowless AS (
    SELECT struct_pack(*COLUMNS(lambda c: c IN getvariable('iso_by') OR c = '_')) AS _g,
        COLUMNS(lambda c: c = (getvariable('iso_options') ->> 'node')) AS _id,
        to_json(struct_pack(*COLUMNS(lambda c: c IN flatten(getvariable('iso_values')))))::MAP(VARCHAR, DOUBLE) AS _fits
    FROM (SELECT unnest(nodes), 1 AS _ FROM read_parquet(getvariable('iso_certificate')) WHERE part = 'nodes')
),
edges AS (
    SELECT struct_pack(*COLUMNS(lambda c: c IN getvariable('iso_by') OR c = '_')) AS _g,
        COLUMNS(lambda c: c = getvariable('iso_ends')[1]) AS _lower,
        COLUMNS(lambda c: c = getvariable('iso_ends')[2]) AS _upper
    FROM (SELECT *, 1 AS _ FROM query_table(getvariable('iso_edges')))
),
-- Stacked, the ids and groups of all four take one type.
stacked AS MATERIALIZED (
    SELECT 'row' AS kind, _g, _id, _id AS _to, _row, _y, _w, _fits FROM output
    UNION ALL BY NAME SELECT 'node' AS kind, *, _id AS _to FROM rowless
    UNION ALL BY NAME SELECT 'flow' AS kind, _g, lower AS _id, upper AS _to, flow, of_quantile FROM flows
    UNION ALL BY NAME SELECT 'edge' AS kind, _g, _lower AS _id, _upper AS _to FROM edges
),
rows AS (
    SELECT _g AS g, name, chosen, _fits[name] AS fitted,
        if(typeof(_id) IN ('FLOAT', 'DOUBLE') AND _id::VARCHAR LIKE '%nan' -- NaN and blank text are no ids
            OR typeof(_id) != 'BLOB' AND regexp_full_match(_id::VARCHAR, '[ \t\xa0\x{202f}\x{200b}\x{feff}\x1a]*'), NULL, _id) AS place,
        if(place IS NULL OR _y IS NULL OR isnan(_y::DOUBLE), 0, _w::DOUBLE) AS w,
        if(w = 0, 0, _y::DOUBLE - fitted) AS r,
        2 * q * w AS most, -2 * (1 - q) * w AS least_h,
        if(place IS NULL, 0, duals[k]) AS given,
        greatest(least_h, least(given, most)) AS h, -- within its bounds, whatever was given
        if(r > 0, most, least_h) * r AS loss
    FROM stacked LEFT JOIN duals USING (_row), fits WHERE kind = 'row'
),
nodes AS (
    SELECT g, name, place, min(fitted) AS value, min(fitted) = max(fitted) AND count(fitted) = count(*) AS agreed
    FROM (
        SELECT g, name, place, fitted FROM rows WHERE place NOTNULL
        UNION ALL SELECT _g, name, _id, _fits[name] FROM stacked, fits WHERE kind = 'node'
    )
    GROUP BY g, name, place HAVING count(fitted) > 0
),
-- Each group's edges: its own, or those of a shared order that touch one of its nodes.
links AS (
    SELECT _g AS g, _id AS lower, _to AS upper FROM stacked WHERE kind = 'edge' AND getvariable('iso_edge_by') > 0
    UNION SELECT g, _id, _to FROM stacked JOIN nodes ON place = _id WHERE kind = 'edge' AND getvariable('iso_edge_by') = 0
    UNION SELECT g, _id, _to FROM stacked JOIN nodes ON place = _to WHERE kind = 'edge' AND getvariable('iso_edge_by') = 0
),
-- An edge may have no value at both ends, but not at just one.
steps AS (
    SELECT e.*, above.value - below.value AS step, below.value <= above.value AS holds
    FROM (SELECT links.*, name FROM links, fits) e
    LEFT JOIN nodes below ON below.g = e.g AND below.name = e.name AND below.place = e.lower
    LEFT JOIN nodes above ON above.g = e.g AND above.name = e.name AND above.place = e.upper
    WHERE below.value NOTNULL OR above.value NOTNULL
),
broken AS (SELECT g, name FROM steps WHERE holds IS NOT TRUE UNION ALL SELECT g, name FROM nodes WHERE NOT agreed),
sent AS (
    SELECT f.*, holds NOTNULL AS along, step
    FROM (
        SELECT _g AS g, name, _id AS lower, _to AS upper, flow
        FROM stacked JOIN fits ON of_quantile IN (q, 1) WHERE kind = 'flow'
    ) f
    LEFT JOIN steps USING (g, name, lower, upper)
),
-- (D-3): the h of a node's rows should be the flow that it sends on. The last term allows for rounding.
imbalances AS (
    SELECT g, name, abs(fsum(amount)) + 5e-16 * sum(abs(amount)) AS imbalance
    FROM (
        SELECT g, name, place, h AS amount FROM rows
        UNION ALL SELECT g, name, lower, -flow FROM sent
        UNION ALL SELECT g, name, upper, flow FROM sent
    )
    GROUP BY g, name, place
),
-- No monotone fit has a loss below this fit's by more than the gap. It adds up what h lacks of Condition A, the flow
-- across steps of the fit (Condition B'), and each imbalance at the largest residual.
checks AS (
    SELECT g, name, any_value(chosen) AS chosen, count(chosen) AS rows, fsum(loss) AS loss, max(abs(r)) AS largest,
        fsum(lack) + max(abs(r)) * coalesce(fsum(imbalance), 0) AS gap, min(failure) AS failure
    FROM (
        SELECT g, name, chosen, loss, r, loss - h * r AS lack, CASE
            WHEN (w >= 0 AND isfinite(w) AND isfinite(r)) IS NOT TRUE THEN 'a row has no weight or no fitted value'
            WHEN (isfinite(given) AND abs(given - h) <= 1e-9 * abs(h)) IS NOT TRUE THEN '(D-1): h is out of bounds'
            END AS failure
        FROM rows
        UNION ALL BY NAME
        SELECT g, name, flow * step AS lack, CASE
            WHEN (flow >= 0 AND isfinite(flow)) IS NOT TRUE THEN '(D-2): a flow is negative'
            WHEN (along AND step NOTNULL) IS NOT TRUE THEN 'a flow is not along the order'
            END AS failure
        FROM sent
        UNION ALL BY NAME SELECT g, name, '(P-1): the order is broken' AS failure FROM broken
        UNION ALL BY NAME FROM imbalances
    )
    GROUP BY g, name
),
verdicts AS (
    SELECT g, max(rows) AS _rows, fsum(loss) FILTER (chosen) AS _loss, fsum(gap) FILTER (chosen) AS _gap, coalesce(
        if((SELECT count(*) FROM output) = (SELECT count(*) FROM duals), NULL, 'the rows are not as many as were fitted'),
        min(failure),
        if(bool_and((isfinite(loss) AND gap <= 1e-9 * loss AND (loss > 1e-280 OR largest = 0)) IS TRUE), NULL,
            'the gap is more than a billionth of the loss')
    ) AS _failure
    FROM checks GROUP BY g
)
SELECT * EXCLUDE (_)
FROM (
    SELECT unnest(g), _failure IS NULL AS proved, _rows AS rows, _loss AS loss, _gap AS gap, _failure AS failure
    FROM verdicts ORDER BY g
)
WHERE CASE WHEN getvariable('iso_accepted') THEN true ELSE error('not checked') END;
