-- Proves a fit on one x optimal, in plain DuckDB, from the files of `iso-graph fit --out ... --certificate ...`.
-- Gives a row per group. See docs/certificate.md. For other names than these, say so first:
--   SET VARIABLE output = 'fitted.parquet';
--   SET VARIABLE certificate = 'proof.parquet';
SET VARIABLE iso_accepted = false;
SET VARIABLE iso_output = coalesce(getvariable('output'), 'fitted.parquet');
SET VARIABLE iso_certificate = coalesce(getvariable('certificate'), 'proof.parquet');
SET VARIABLE iso_header = (
    SELECT decode(value)::JSON FROM parquet_kv_metadata(getvariable('iso_certificate')) WHERE key = 'iso_graph_certificate'
);
SET VARIABLE iso_options = getvariable('iso_header') -> 'options';
SET VARIABLE iso_by = coalesce((getvariable('iso_options') -> 'by')::VARCHAR[], []);
SET VARIABLE iso_values = (getvariable('iso_header') -> 'values')::VARCHAR[][];
SET VARIABLE iso_quantiles = (
    SELECT if(json_type(q) = 'ARRAY', q, json_array(q))::DOUBLE[] FROM (SELECT getvariable('iso_options') -> 'quantile' AS q)
);
SET VARIABLE iso_sign = if(json_exists(getvariable('iso_options'), 'decreasing'), -1, 1);
SET VARIABLE iso_levels = (getvariable('iso_options') -> '$.levels.*')[1]::VARCHAR[];

-- Stop at whatever this query does not check.
SET VARIABLE iso_accepted = (
    SELECT CASE
        WHEN (getvariable('iso_header') ->> 'format_version') IS DISTINCT FROM '1'
            THEN error('not checked: this is not a certificate of format version 1')
        WHEN unknown != [] THEN error('not checked: this query does not know the options ' || unknown::VARCHAR)
        WHEN json_array_length(o -> 'x') IS DISTINCT FROM 1 THEN error('not checked: the order is not one x')
        WHEN (o -> 'decreasing')::VARCHAR != (o -> 'x')::VARCHAR THEN error('not checked: the direction is not fixed')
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
            ('y', 'by', 'weight', 'quantile', 'solution', 'cycles', 'detail', 'output', 'decreasing', 'x', 'levels',
            'confidence', 'fill')] AS unknown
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
        COLUMNS(lambda c: c = (getvariable('iso_options') ->> '$.x[0]')) AS _x,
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
-- A place is the number of a value of x, in the direction in which the fit must rise.
places AS (
    SELECT _x, CASE
        WHEN getvariable('iso_levels') NOTNULL THEN coalesce(
            list_position(getvariable('iso_levels'), _x::VARCHAR), error('not checked: a grade is not spelled as in levels'))
        WHEN typeof(_x) = 'VARCHAR' THEN error('not checked: x is text') ELSE 0 END AS rank
    FROM (SELECT DISTINCT _x FROM output WHERE _x NOTNULL AND (typeof(_x) NOT IN ('FLOAT', 'DOUBLE') OR _x::VARCHAR NOT LIKE '%nan'))
),
numbered AS MATERIALIZED (SELECT _x, row_number() OVER (ORDER BY rank, _x) * getvariable('iso_sign') AS _place FROM places),
rows AS (
    SELECT _g AS g, name, chosen, _place AS place, _fits[name] AS fitted,
        if(place IS NULL OR _y IS NULL OR isnan(_y::DOUBLE), 0, _w::DOUBLE) AS w,
        if(w = 0, 0, _y::DOUBLE - fitted) AS r,
        2 * q * w AS most, -2 * (1 - q) * w AS least_h,
        if(place IS NULL, 0, duals[k]) AS given,
        greatest(least_h, least(given, most)) AS h, -- within its bounds, whatever was given
        if(r > 0, most, least_h) * r AS loss
    FROM output LEFT JOIN duals USING (_row) LEFT JOIN numbered USING (_x), fits
),
nodes AS (
    SELECT g, name, place, min(fitted) AS value, min(fitted) = max(fitted) AND count(fitted) = count(*) AS agreed
    FROM rows WHERE place NOTNULL GROUP BY g, name, place
),
-- A group with no observation has no values at all.
broken AS (
    FROM nodes
    QUALIFY count(value) OVER (PARTITION BY g, name) > 0
        AND (NOT agreed OR value < lag(value) OVER (PARTITION BY g, name ORDER BY place))
),
sent AS (
    SELECT f.*, f.lower <= f.upper AS along, above.value - below.value AS step
    FROM (
        SELECT _g AS g, name, l._place AS lower, u._place AS upper, flow
        FROM flows JOIN fits ON of_quantile IN (q, 1)
        LEFT JOIN numbered l ON l._x = flows.lower LEFT JOIN numbered u ON u._x = flows.upper
    ) f
    LEFT JOIN nodes below ON below.g = f.g AND below.name = f.name AND below.place = f.lower
    LEFT JOIN nodes above ON above.g = f.g AND above.name = f.name AND above.place = f.upper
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
