"""QGroundControl's .plan file: zones from its geofence, and a route as its mission. Its points are latitude first."""

import json
from pathlib import Path

from jtabu.base.aliases import Json
from jtabu.base.errors import InputError
from jtabu.files.geographic.features import Features, positions
from jtabu.files.geographic.tracks import FORMAT_VERSION, NOTICE, Track
from jtabu.files.text import fault

USUAL_HEIGHT = 50.0
"""Metres above the home position, for a mission with no altitude: a plan must have one."""

# MAVLink's numbers, and QGroundControl's for its altitude modes
_WAYPOINT, _CHANGE_SPEED, _GROUND_SPEED = 16, 178, 1
_FRAME_SEA_LEVEL, _FRAME_MISSION, _FRAME_HOME = 0, 2, 3
_MODE_HOME, _MODE_SEA_LEVEL = 1, 2
_GENERIC = 0


def read_geofence(path: Path, document: Json) -> Features:
    if not isinstance(document, dict) or document.get("fileType") != "Plan":
        raise fault(path, None, 'this is not a QGroundControl plan, whose "fileType" is "Plan"')
    fence, found = document.get("geoFence"), Features(path)
    if not isinstance(fence, dict) or fence.get("version") not in (1, 2):
        raise fault(path, None, 'this plan has no "geoFence" of version 1 or 2')
    if fence.get("polygon"):  # version 1 has one polygon, to stay inside
        fence = fence | {"polygons": [{"polygon": fence["polygon"], "inclusion": True}]}
    for kind in ("polygon", "circle"):
        if not isinstance(entries := fence.get(f"{kind}s", []), list):
            raise fault(path, None, f'the geofence\'s "{kind}s" must be a list')
        for number, entry in enumerate(entries, start=1):
            name = f"fence {kind} {number}"
            try:
                found.add(_shape(kind, entry) | {"name": name})
            except InputError as error:
                raise fault(path, None, f"{name}: {error}") from None
    return found


def _shape(kind: str, entry: Json) -> dict[str, Json]:
    if not isinstance(entry, dict) or not isinstance(entry.get("inclusion"), bool) or kind not in entry:
        raise InputError(f'it needs a "{kind}", and an "inclusion" that is true or false')
    if entry.get("homeCentered"):
        raise InputError("it is centred on wherever the vehicle's home will be; give it as the mission's boundary")
    if kind == "polygon":
        return {"polygon": positions(entry[kind])[:, ::-1], "inclusion": entry["inclusion"]}
    if not isinstance(circle := entry[kind], dict) or not {"center", "radius"} <= circle.keys():
        raise InputError('it needs a "center" and a "radius"')
    return {
        "centre": positions([circle["center"]])[0, ::-1],
        "radius": circle["radius"],
        "inclusion": entry["inclusion"],
    }


def as_plan(track: Track, home_height: float) -> str:
    """Level flight through the waypoints, with no take-off or landing."""
    flight, is_absolute = track.flight, track.altitude is not None
    height = USUAL_HEIGHT if track.altitude is None else track.altitude
    frame, mode = (_FRAME_SEA_LEVEL, _MODE_SEA_LEVEL) if is_absolute else (_FRAME_HOME, _MODE_HOME)
    speeds = [] if flight.speeds is None else flight.speeds.tolist()
    items: list[dict[str, Json]] = []
    for i, (longitude, latitude) in enumerate(track.points.tolist()):
        shown = {"Altitude": height, "AltitudeMode": mode, "AMSLAltAboveTerrain": None}
        items.append(
            {"command": _WAYPOINT, "frame": frame, "params": [0, 0, 0, None, latitude, longitude, height]} | shown
        )
        if i < len(speeds) and (i == 0 or speeds[i] != speeds[i - 1]):
            items.append(
                {
                    "command": _CHANGE_SPEED,
                    "frame": _FRAME_MISSION,
                    "params": [_GROUND_SPEED, speeds[i], -1, 0, 0, 0, 0],
                }
            )
    mission = {
        "version": 2,
        "firmwareType": _GENERIC,
        "vehicleType": _GENERIC,
        "globalPlanAltitudeMode": mode,
        "cruiseSpeed": speeds[0] if speeds else 15,
        "hoverSpeed": speeds[0] if speeds else 5,
        "plannedHomePosition": [*track.points[0, ::-1].tolist(), home_height],
        "items": [
            {"type": "SimpleItem", "autoContinue": True, "doJumpId": i} | item for i, item in enumerate(items, 1)
        ],
    }
    about = {"version": FORMAT_VERSION, "aircraft": flight.name, "notice": NOTICE}
    about["altitude_reference"] = "mean sea level" if is_absolute else "home position"
    document = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "jtabu",
        "jtabu": about,
        "mission": mission,
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
    }
    return json.dumps(document, indent=2, allow_nan=False) + "\n"
