"""Named constants. Units are geometric (G = c = 1), so each unit is a length in metres."""

import math

_C = 299_792_458.0  # m/s
_G = 6.67430e-11  # m^3/(kg s^2), CODATA 2018
_AU = 149_597_870_700.0  # m
_YEAR = 365.25 * 86_400 * _C  # Julian

CONSTANTS = {
    "pi": math.pi,
    "deg": math.pi / 180,
    "e": math.e,
    "metre": 1.0,
    "km": 1e3,
    "au": _AU,
    "ly": _YEAR,
    "parsec": 648_000 / math.pi * _AU,
    "second": _C,
    "microsecond": 1e-6 * _C,
    "nanosecond": 1e-9 * _C,
    "minute": 60 * _C,
    "hour": 3600 * _C,
    "day": 86_400 * _C,
    "year": _YEAR,
    "kg": _G / _C**2,
    "M_earth": 3.986004418e14 / _C**2,
    "M_sun": 1.32712440018e20 / _C**2,
    "g0": 9.80665 / _C**2,
}

ROUNDOFF = {
    **dict.fromkeys(["pi", "e", "deg"], 0.5),
    **dict.fromkeys(["parsec", "microsecond", "nanosecond", "kg", "M_earth", "M_sun", "g0"], 1.5),
}
"""How far each constant may be from its definition, in units of its last binary place. The others
are whole numbers of metres, which doubles hold exactly."""
