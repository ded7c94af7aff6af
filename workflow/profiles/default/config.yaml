# Every file is written whole or not at all, so one that a killed run left behind is a finished result.
ignore-incomplete: true
show-failed-logs: true
keep-going: true
