"""Results and choices as text, tables, workbooks, pictures and a page."""
