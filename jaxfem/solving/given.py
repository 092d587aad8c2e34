"""Steps that are given; or none, for a steady problem."""

from jaxfem.discretisation.stability import check_stability
from jaxfem.problem.wave import Wave
from jaxfem.solution.solution import Solution
from jaxfem.solving.march import newmark, steady, theta_method
from jaxfem.solving.run import LineRun
from jaxfem.stepping.plan import Plan


class GivenSteps:
    def plan(self, run: LineRun) -> Plan[LineRun, Solution]:
        return Plan(self.march, check_stability(run.problem, run.time, run.discrete, run.solver))

    def march(self, run: LineRun) -> Solution:
        if run.time is None:
            return run.march(steady)
        return run.march(newmark if isinstance(run.problem, Wave) else theta_method)
