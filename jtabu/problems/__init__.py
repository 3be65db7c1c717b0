"""The catalogue: each function here returns a problem, and is also a name on the command line."""

from jtabu.problems.aircraft.cases import routing
from jtabu.problems.antenna_array import antenna
from jtabu.problems.clusters import lennard_jones
from jtabu.problems.complementarity import lcp
from jtabu.problems.contacts import block, contact, random_contact
from jtabu.problems.functions import (
    ackley,
    branin,
    goldstein_price,
    griewank,
    hartman,
    rastrigin,
    rosenbrock,
    schwefel,
    shekel,
    shubert,
    six_hump_camel,
)
from jtabu.problems.multiobjective import dtlz2, zdt
from jtabu.problems.radar import polyphase
from jtabu.problems.systems import himmelblau, system

__all__ = [
    "ackley",
    "antenna",
    "block",
    "branin",
    "contact",
    "dtlz2",
    "goldstein_price",
    "griewank",
    "hartman",
    "himmelblau",
    "lcp",
    "lennard_jones",
    "polyphase",
    "random_contact",
    "rastrigin",
    "rosenbrock",
    "routing",
    "schwefel",
    "shekel",
    "shubert",
    "six_hump_camel",
    "system",
    "zdt",
]
