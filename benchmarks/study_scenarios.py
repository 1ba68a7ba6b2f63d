"""Time, memory and gap as the number of scenarios grows, by each exact method."""

from harness import run_study

run_study("scenarios")
