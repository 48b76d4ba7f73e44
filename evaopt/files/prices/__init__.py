"""Price files, and other series over time."""
