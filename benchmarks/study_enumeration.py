"""The exact optimum against the enumeration, in sample and on fresh scenarios, over several seeds."""

from harness import run_study

run_study("enumeration")
