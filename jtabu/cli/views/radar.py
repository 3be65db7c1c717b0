"""The presentation of a polyphase code."""

from pathlib import Path

from jtabu.cli.views.scalar import View
from jtabu.results.result import Results
from jtabu.results.sweep_result import Sweep


class RadarView(View):
    def save(self, outcome: Results | Sweep, folder: Path) -> None:
        from jtabu.plots import sidelobes
        from jtabu.plots.canvas import save

        super().save(outcome, folder)
        save(sidelobes(self.problem, outcome.best.x), folder / "sidelobes.png")
