"""The census of geodesics, and their conjugate points."""

import numpy as np
import pytest
from studies import ADS, EQUATOR, LINE, assert_ages, one, rows

ALL = {"geodesics": "all"}


def test_figure_2_has_four():
    end = (23.085896942913553, 6, EQUATOR, EQUATOR)
    found = rows("morris_thorne", (0, 6, EQUATOR, 0), end, ALL, b=1)
    # By quadrature along the spatial geodesics, of which each winding has one.
    ages = [21.410114325264793, 17.699425219043277, 14.433874642992835, 9.228791321592844]
    for row, age in zip(found, ages, strict=True):
        assert_ages(row, age, slack=1e-11)
    assert [(row.winding, row.conjugate_points) for row in found] == [
        (0, 0),
        (-1, 1),
        (1, 2),
        (-2, 3),
    ]
    assert "may be incomplete" in found[0].message


def test_a_cylinder_has_one_for_each_winding_that_light_can_make():
    found = rows({**LINE, "periodic": {"x": 3}}, (0, 0), (10, 1), ALL)
    assert [row.winding for row in found] == [0, -1, 1, -2, 2, -3]
    for row in found:
        assert_ages(row, np.sqrt(100 - (1 + 3 * row.winding) ** 2))
    assert "is complete" in found[0].message


def test_one_winding_holds_several_and_a_free_twin_takes_the_longest():
    T = 1.8 * 2 * np.pi * 10**1.5
    events = (0, 10, EQUATOR, 0), (T, 10, EQUATOR, 3.6 * np.pi)
    found = rows("schwarzschild", *events, ALL | {"winding": 0}, M=1)
    assert len(found) == 3
    assert_ages(found[-1], T * np.sqrt(0.7))
    # The plane refocuses every half turn, and the radius after each epicycle.
    vertical, radial = np.arange(1, 4) * np.pi * 10**1.5, 2 * np.pi * 10**1.5 / np.sqrt(0.4)
    assert found[-1].conjugate_points == 4
    assert found[-1].conjugate_times[:3] == pytest.approx(vertical, rel=1e-7)
    assert found[-1].conjugate_times[3] == pytest.approx(radial, rel=1e-7)
    assert_ages(one("schwarzschild", *events, M=1), found[0].proper_time, slack=1e-11)


@pytest.mark.parametrize(("turns", "count"), [(0.9, 0), (1.3, 1), (3.3, 3)])
def test_anti_de_sitter_focuses_every_pi(turns, count):
    row = one(ADS, (0, 0), (turns * np.pi, 0))
    assert_ages(row, turns * np.pi)
    assert row.conjugate_times == pytest.approx(np.pi * np.arange(1, count + 1), rel=1e-7)
    assert row.degenerate is False


def test_a_focus_in_three_directions_counts_three_times():
    angle = 1.3 * np.pi  # a circular orbit has d phi/dt = 1/L at any radius
    row = one("anti_de_sitter", (0, 1, EQUATOR, 0), (angle, 1, EQUATOR, angle), L=1)
    assert_ages(row, angle)
    assert row.conjugate_times == pytest.approx(3 * [np.pi], rel=1e-7)


@pytest.mark.parametrize("twin", [{}, ALL])
def test_a_family_is_one_row(twin):
    row = one(ADS, (0, 1), (np.pi, -1), twin)
    assert_ages(row, np.pi)
    assert (row.degenerate, row.conjugate_points) == (True, 0)
    assert "family" in row.message


def test_events_in_line_with_the_centre_give_families():
    found = rows("morris_thorne", (0, 6, EQUATOR, 0), (23, 6, EQUATOR, np.pi), ALL, b=1)
    assert [(row.degenerate, row.conjugate_points) for row in found] == [(True, 0), (True, 2)]


def test_through_a_regular_centre():
    row = one("schwarzschild", (0, 3, 1, 0), (10, 2, np.pi - 1, np.pi), M=0)
    assert_ages(row, np.sqrt(75))
    assert (row.degenerate, row.conjugate_points) == (False, 0)


def test_in_kerr_the_long_way_can_be_older():
    events = (0, 6, EQUATOR, 0), (45, 6, EQUATOR, -0.95 * np.pi)
    # By shooting on Hamilton's equations.
    assert_ages(one("kerr", *events, M=1, a=0.9), 30.677276961029186, slack=1e-11)
    assert_ages(one("kerr", *events, {"winding": 1}, M=1, a=0.9), 32.27292556262218, slack=1e-11)


def test_under_spherical_symmetry_less_angle_is_always_older():
    """The argument of docs/paper.md, on the long way: keep t and r, and slow the angle."""
    events = (0, 6, EQUATOR, 0), (50, 4, EQUATOR, 2)
    short, long = (one("schwarzschild", *events, {"winding": k}, M=1) for k in (0, -1))
    at = long.worldline.at(proper_time=np.linspace(0, long.proper_time, 2001))
    share = 2 / (2 * np.pi - 2)
    gain = (1 - share**2) * (at.position[:, 1] * at.four_velocity[:, 3]) ** 2
    slowed = np.trapezoid(np.sqrt(1 + gain), at.proper_time)
    assert long.proper_time < slowed < short.proper_time


def test_conjugate_points_are_not_claimed_across_a_kink():
    sheet = {"coordinates": ["t", "x"], "line_element": "-(1 + 0.2*abs(x))^2*dt^2 + dx^2"}
    across, beside = (one(sheet, (0, 1), (3, x)) for x in (-0.5, 0.5))
    assert (across.status, across.conjugate_points, beside.conjugate_points) == ("solved", None, 0)
    assert "kink" in across.message


def test_four_eccentric_orbits_in_anti_de_sitter():
    """Every geodesic there has period 2 pi L in t and in tau, so whole laps add just that."""
    start, lap = (0, 11.5, EQUATOR, 0), 16 * np.pi
    part = one("anti_de_sitter", start, (43.6, 8.2, EQUATOR, 6.2), L=8)
    whole = one("anti_de_sitter", start, (43.6 + 3 * lap, 8.2, EQUATOR, 6.2), {"winding": 3}, L=8)
    assert_ages(whole, part.proper_time + 3 * lap, slack=1e-11)


def test_ten_swings_to_and_fro_in_anti_de_sitter():
    """On the hyperboloid, cos(tau) is the product of the events."""
    (a, b), T = (-0.1, 0.5), 60.4
    product = np.sqrt((1 + a**2) * (1 + b**2)) * np.cos(T) - a * b
    assert_ages(one(ADS, (0, a), (T, b)), 20 * np.pi - np.arccos(product))
