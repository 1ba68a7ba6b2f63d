"""Full scenario MIPs on cab10 to cab25: by each exact method."""

from harness import run_study

run_study("networks")
