"""All that proposes calls: designs, learning functions, the audit, and probes of crashes."""
