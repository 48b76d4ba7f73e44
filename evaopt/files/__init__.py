"""Price, session and tree files, read into tables in UTC."""
