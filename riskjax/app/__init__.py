"""The command line, configs and the report. No mathematics."""
