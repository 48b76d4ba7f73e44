"""What cells and headers say: numbers, units, dates, clocks and common names."""
