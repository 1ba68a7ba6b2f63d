"""The selected design as a planner needs it: tables, words and a workbook."""
