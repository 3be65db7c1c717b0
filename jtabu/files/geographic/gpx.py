"""Routes as GPX 1.1."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from jtabu.files.geographic.markup import add, as_xml, decimal
from jtabu.files.geographic.tracks import FORMAT_VERSION, Track


def as_gpx(name: str, tracks: Sequence[Track]) -> str:
    """A mission's times have no date, which GPX's need, so they are in the descriptions."""
    creator = f"jtabu, route format {FORMAT_VERSION}"
    root = Element("gpx", version="1.1", creator=creator, xmlns="http://www.topografix.com/GPX/1/1")
    add(add(root, "metadata"), "name", name)
    for track in tracks:
        route = add(root, "rte")
        add(route, "name", track.title)
        add(route, "desc", track.summary)
        for i, (label, (longitude, latitude)) in enumerate(zip(track.flight.labels, track.points, strict=True)):
            point = add(route, "rtept", lat=decimal(latitude), lon=decimal(longitude))
            if track.altitude is not None:
                add(point, "ele", decimal(track.altitude))
            add(point, "name", label)
            if timing := track.timing(i):
                add(point, "desc", timing)
    return as_xml(root)
