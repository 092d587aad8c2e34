"""Read what loggers and spreadsheets write."""
