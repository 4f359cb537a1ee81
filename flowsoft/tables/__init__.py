"""The one reader of users' CSV, TSV, xlsx and Parquet files. It knows nothing of valves."""
