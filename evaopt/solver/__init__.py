"""Approaches and methods: from the scenarios' programmes to a dispatched plan."""
