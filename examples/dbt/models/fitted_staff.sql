-- The same pay scale, from one table in which each row names its manager.
WITH staff AS (SELECT * FROM {{ ref("pay") }} FULL JOIN {{ ref("reports_to") }} USING (role))
SELECT * FROM iso_fit('staff', y := 'pay', node := 'role', parent := 'manager')
