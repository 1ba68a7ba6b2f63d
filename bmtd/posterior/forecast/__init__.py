"""Scenarios for a planning period: demand by trend, weekday, season and depot."""
