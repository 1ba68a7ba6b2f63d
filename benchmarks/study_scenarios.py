"""Time, memory and gap as the number of scenarios grows: the tuned method against the extensive model."""

from harness import run_study

run_study("scenarios")
