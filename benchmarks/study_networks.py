"""Full scenario MIPs on cab10 to cab25: the tuned method against the extensive model."""

from harness import run_study

run_study("networks")
