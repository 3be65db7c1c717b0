"""Writing a flight plan's routes in every geographic format."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jtabu.files.geographic.geojson import as_geojson
from jtabu.files.geographic.gpx import as_gpx
from jtabu.files.geographic.ground_station import as_plan
from jtabu.files.geographic.kml import as_kml
from jtabu.files.geographic.tracks import Track
from jtabu.files.writers import write_text
from jtabu.problems.aircraft.planning.flight_plan import FlightPlan
from jtabu.problems.aircraft.planning.report import Flight


def write_routes(folder: Path, plan: FlightPlan, flights: Sequence[Flight], acceptable: bool) -> None:
    """A ground station's plan is for one aircraft, and cannot show that it is unacceptable, so then there is none."""
    tracks = [Track.of(plan, flight, acceptable) for flight in flights]
    for suffix, form in {"geojson": as_geojson, "kml": as_kml, "gpx": as_gpx}.items():
        write_text(folder / f"route.{suffix}", form(plan.name, tracks))
    for number, track in enumerate(tracks if acceptable else (), start=1):
        ground = plan.survey.ground
        home_height = float(np.nan_to_num(ground.height(track.points[:1])[0])) if ground else 0.0
        write_text(folder / (f"route-{number}.plan" if len(tracks) > 1 else "route.plan"), as_plan(track, home_height))
