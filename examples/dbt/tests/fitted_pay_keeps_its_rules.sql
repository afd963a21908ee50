-- A ladder in which each manager earns at least 5 more, and nobody under 60, has no violation of those rules.
{% set rules = "node := 'role', parent := 'manager', min_step := 5, at_least := 60" %}
WITH staff AS (SELECT * FROM {{ ref("pay") }} FULL JOIN {{ ref("reports_to") }} USING (role)),
ladder AS (SELECT * FROM iso_fit('staff', y := 'pay', output := 'pay', {{ rules }}))
SELECT * FROM iso_violations('ladder', y := 'pay', {{ rules }})
