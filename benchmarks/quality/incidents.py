"""Incidents as spans of samples."""


def spans(events, length):
    """For each incident, the sample at which it fired and the one at which it resolved."""
    found = {}
    for event in events:
        if event.type == "anomaly":
            span = found.setdefault(event.incident, [event.end, length + 1])
            if event.state == "resolved":
                span[1] = event.end
    return list(found.values())
