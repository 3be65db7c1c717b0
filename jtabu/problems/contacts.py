"""Quasistatic contact: the slow motion of a rigid body in the plane, touched at points with Coulomb friction."""

import numpy as np
from numpy.typing import ArrayLike

from jtabu.base import checks
from jtabu.base.aliases import Unchecked
from jtabu.base.errors import InputError
from jtabu.formulation.polyhedron import read_numbers, read_vector
from jtabu.problems.complementarity import Complementarity

MOST_CONTACTS = 300


class Contact(Complementarity):
    """What `contact` returns. For k contacts, x is (cn, sp, sm, vn, vp, vm), of k entries each, then the velocity."""

    def velocity(self, x: ArrayLike) -> np.ndarray:
        """The body's (vx, vy, omega) in the answer `x`, or in each row of it."""
        return np.asarray(x)[..., -3:]

    def forces(self, x: ArrayLike) -> np.ndarray:
        """Each contact's normal force and friction force in the answer `x`, one row a contact."""
        normal, forward, backward, *_ = np.split(np.asarray(x)[..., :-3], 6, axis=-1)
        return np.stack([normal, (forward - backward) / 2], axis=-1)


@checks.explains_keywords
def contact(
    points: Unchecked, normals: Unchecked, friction: Unchecked, velocities: Unchecked, wrench: Unchecked = (0, -1, 0)
) -> Contact:
    """The slow motion of a rigid body in the plane that fingers push and the ground supports.

    Forces (cn, sp, sm) >= 0 balance the wrench within the friction cones, sp + sm = 2 mu cn; the friction force is
    (sp - sm) / 2 along the tangent (n_y, -n_x). Velocities (vn, vp, vm) >= 0 open each contact at vn and slide it
    at vp - vm. The objective, forces times velocities, is 0 when no open contact bears a force and friction is
    at its limit against any sliding. An infeasible problem has no equilibrium, or jams.

    After Pang, Trinkle and Lo (1996), "A complementarity approach to a quasistatic multi-rigid-body contact problem".

    Args:
        points: Each contact's (x, y), from the centre of mass.
        normals: Each contact's normal, pointing into the body; any length.
        friction: The coefficient mu of all contacts, or of each.
        velocities: The velocity of what touches each contact; (0, 0) for the ground.
        wrench: The external force (x, y) and torque on the body.

    Examples:
        >>> # A disc that rests on the ground, pushed from the left.
        >>> points, normals = [(0, -1), (-1, 0)], [(0, 1), (1, 0)]
        >>> jtabu.problems.contact(points, normals, 0.3, velocities=[(0, 0), (1, 0)]).n  # 6 a contact, and 3
        15
    """
    points = _pairs("points", points, None)
    k = checks.integer(1, MOST_CONTACTS)("contact: the number of points", len(points))
    normals, velocities = _pairs("normals", normals, k), _pairs("velocities", velocities, k)
    wrench, friction = read_vector("contact: wrench", wrench, 3), read_vector("contact: friction", friction)
    if friction.size not in (1, k) or np.any(friction < 0):
        raise InputError(f"contact: friction must be one number or {k}, none negative; got {friction.tolist()}")
    if not normals.any(axis=1).all():
        raise InputError("contact: a normal is (0, 0); give the direction into the body")
    normals, tangents, normal_wrenches, tangent_wrenches = _frames(points, normals)
    one, zero = np.eye(k), np.zeros((k, k))
    forces = {
        "A_eq": np.block(
            [[normal_wrenches.T, tangent_wrenches.T / 2, -tangent_wrenches.T / 2], [-2 * friction * one, one, one]]
        ),
        "b_eq": np.concatenate([-wrench, np.zeros(k)]),
    }
    motions = {
        "A_eq": np.block([[-one, zero, zero, normal_wrenches], [zero, -one, one, tangent_wrenches]]),
        "b_eq": np.concatenate([np.sum(normals * velocities, 1), np.sum(tangents * velocities, 1)]),
        "bounds": [(0, None)] * (3 * k) + [(None, None)] * 3,
    }
    problem = Contact.bilinear(np.eye(3 * k, 3 * k + 3), X=forces, Y=motions, name=f"contact-{k}")
    return problem.with_scale(np.abs(wrench).max() * np.abs(velocities).max())


@checks.explains_keywords
def block(height: float = 0.5) -> Contact:
    """A block on the ground, pushed by a finger: it slides if pushed low and tips if pushed high.

    The block is 1 wide and 2 high and weighs 1. The contacts are its rear and front corners, with friction 0.5,
    and the finger, with friction 0.2, which moves to the right at speed 1.

    Args:
        height: The finger's height above the centre, from -1 to 1. At -0.5 the block slides; at 0.5 it tips.

    Examples:
        >>> problem = jtabu.problems.block(height=-0.5)
        >>> problem.name, problem.n
        ('block pushed at -0.5', 21)
    """
    height = checks.number(-1, 1)("block: height", height)
    points, normals = [(-0.5, -1), (0.5, -1), (-0.5, height)], [(0, 1), (0, 1), (1, 0)]
    problem = contact(points, normals, (0.5, 0.5, 0.2), [(0, 0), (0, 0), (1, 0)])
    problem.name = f"block pushed at {height:g}"
    return problem


@checks.explains_keywords
def random_contact(contacts: int = 3, case: int = 0) -> Contact:
    """A random contact problem that has a solution.

    Contacts lie on an ellipse. Each is drawn open, stuck or sliding, and the wrench and the fingers' velocities
    are those that this takes.

    Args:
        contacts: How many. Three give the size of the paper's problems.
        case: Which problem: the seed of its draws.

    Examples:
        >>> problem = jtabu.problems.random_contact(4, case=7)
        >>> problem.name, problem.n
        ('random-contact-4, case 7', 27)
    """
    k = checks.integer(1, MOST_CONTACTS)("random_contact: contacts", contacts)
    random = np.random.default_rng(checks.integer()("random_contact: case", case))
    angles, friction = random.uniform(0, 2 * np.pi, k), random.uniform(0.1, 0.8, k)
    circle, semi_axes = np.column_stack([np.cos(angles), np.sin(angles)]), np.array([1, 0.6])
    normals, tangents, normal_wrenches, tangent_wrenches = _frames(circle * semi_axes, -circle / semi_axes)
    body = random.uniform(-1, 1, 3)
    is_open, stuck, _ = random.integers(3, size=k) == np.arange(3)[:, None]
    pressure, opening, speed = random.uniform(0.1, 1, (3, k))
    pressure, opening = pressure * ~is_open, opening * is_open
    sliding = speed * random.choice([-1, 1], k) * ~stuck
    drag = friction * pressure * np.where(stuck, random.uniform(-1, 1, k), -np.sign(sliding))
    fingers = normals.T * (normal_wrenches @ body - opening) + tangents.T * (tangent_wrenches @ body - sliding)
    wrench = -pressure @ normal_wrenches - drag @ tangent_wrenches
    problem = contact(circle * semi_axes, normals, friction, fingers.T, wrench)
    problem.name = f"random-contact-{k}, case {case}"
    return problem


def _frames(points: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, ...]:
    """Unit normals and tangents, and the wrench of a unit force along each."""
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    directions = normals, normals[:, ::-1] * (1, -1)
    wrenches = (np.column_stack([d, points[:, 0] * d[:, 1] - points[:, 1] * d[:, 0]]) for d in directions)
    return *directions, *wrenches


def _pairs(name: str, value: Unchecked, count: int | None) -> np.ndarray:
    array = read_numbers(f"contact: {name}", value)
    if array.shape[1:] not in ((), (2,)) or array.size % 2 or count not in (None, array.size // 2):
        raise InputError(f"contact: {name} needs one (x, y) pair for each contact; got shape {array.shape}")
    return array.reshape(-1, 2)
