rerun-incomplete: true
show-failed-logs: true
