"""DuckDB settings that must not change a result."""

SETTINGS = {
    "default": [],
    "order": ["default_order = 'DESC'", "default_null_order = 'NULLS_FIRST'", "threads = 1", "integer_division = true"],
    "collation": ["default_collation = 'nocase.noaccent'", "TimeZone = 'America/New_York'", "threads = 8"],
    "lossless": [
        "arrow_lossless_conversion = true",
        "arrow_large_buffer_size = true",
        "preserve_insertion_order = false",
    ],
    "views": ["arrow_output_version = '1.5'", "arrow_output_list_view = true", "produce_arrow_string_view = true"],
}
