"""From a list of events to a panel of counts."""
