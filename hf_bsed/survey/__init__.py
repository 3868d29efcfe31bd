"""From the events of many recordings to counts by site, label and time."""
