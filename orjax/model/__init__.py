"""Parameters, presets and zones: plain data, with no engine."""
