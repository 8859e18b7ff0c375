"""The reader of tables as people save them: CSV, TSV, whitespace-separated text and workbooks."""
