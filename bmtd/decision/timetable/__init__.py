"""A plan by the clock: departures for its vehicles, and what they do on each day."""

RECORD = "timetable.json"
