"""From stored bytes to rows of text: archives, encodings, workbooks, JSON, HTML and Parquet."""
