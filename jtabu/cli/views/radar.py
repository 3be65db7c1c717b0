"""The presentation of a polyphase code."""

from pathlib import Path

import jtabu
from jtabu.cli.views.scalar import View
from jtabu.files.writers import write_png
from jtabu.problems.radar import Polyphase
from jtabu.results.sweep_result import Outcome


class RadarView(View):
    problem: Polyphase

    def save(self, outcome: Outcome, folder: Path) -> None:
        super().save(outcome, folder)
        write_png(folder / "sidelobes.png", jtabu.plots.sidelobes(self.problem, outcome.best.x))
