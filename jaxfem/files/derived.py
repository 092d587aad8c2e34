"""The quantities under calibrate.derived: formulas in the parameters, and in one another."""

from collections.abc import Callable

from jax import Array

from jaxfem.files.formula import Formula, Values
from jaxfem.files.problem_file import require_name
from jaxfem.files.section import FileError, Section, located

MOST_DERIVED = 100  # each is compiled


class Derived:
    def __init__(self, section: Section, parameters: Values) -> None:
        if len(section.entries) > MOST_DERIVED:
            raise FileError(f"{section.place} may have {MOST_DERIVED} formulas. Use fewer.")
        self.parameters, self.texts = parameters, {}
        self._formulas: dict[str, Formula] = {}
        for name in section.entries:
            require_name(name, "derived quantity")
            if name in parameters:
                raise FileError(f"{section.at(name)} has the name of a parameter. Choose another.")
            self.texts[name] = section.need_as(name, str)
            with located(section.at(name)):
                known = [*parameters, *self._formulas]
                self._formulas[name] = Formula(self.texts[name], known, variables=())
                self.function(name)()  # lists that do not match are told before the fit

    @property
    def used(self) -> set[str]:
        return set().union(*(formula.names for formula in self._formulas.values()))

    def function(self, name: str) -> Callable[..., Array]:
        """Of whichever parameters are given."""

        def derived(**values: Array) -> Array:
            known: dict = {**self.parameters, **values}
            for earlier, formula in self._formulas.items():
                known[earlier] = formula.bind(known)
                if earlier == name:
                    break
            return known[name]

        return derived
