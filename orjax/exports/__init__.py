"""Results and models for readers outside orjax: in words and tables, and in other programs' formats."""
