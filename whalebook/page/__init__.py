"""What a chapter calls: printed numbers, tables, figures, ledger entries, numbers for the prose, and the cache."""
