"""The eldest twin from rest to rest in flat space, by MAPTOR's adaptive solve.

Run it with the Python of an environment that has maptor==0.2.1. It prints the proper time.
"""

import casadi as ca
import maptor

problem = maptor.Problem("burn, coast, brake")
phase = problem.set_phase(1)
phase.time(initial=0.0, final=10.0)
x = phase.state("x", initial=0.0, final=4.0)
u = phase.state("u", initial=0.0, final=0.0)
a = phase.control("a", boundary=(-0.5, 0.5))
gamma = ca.sqrt(1 + u * u)
phase.dynamics({x: u / gamma, u: a})
problem.minimize(-phase.add_integral(1 / gamma))
phase.mesh([4, 4, 4, 4], [-1.0, -0.5, 0.0, 0.5, 1.0])

solution = maptor.solve_adaptive(
    problem,
    error_tolerance=1e-6,
    max_iterations=10,
    nlp_options={"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": 0},
    show_summary=False,
)
print(repr(-float(solution.status["objective"])))
