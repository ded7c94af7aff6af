"""The literature behind each method, as text and as BibTeX."""

from typing import NamedTuple

from dkqs.typeset import latex_text


class Article(NamedTuple):
    authors: str  # as BibTeX has them
    title: str
    journal: str
    volume: int
    page: str
    year: int

    @property
    def text(self) -> str:
        *others, last = (" ".join(name.split(", ")[::-1]) for name in self.authors.split(" and "))
        authors = f"{', '.join(others)} and {last}" if others else last
        return f"{authors}, {self.title}, {self.journal} {self.volume}, {self.page} ({self.year})."

    def bibtex(self, key: str) -> str:
        fields = {
            "author": latex_text(self.authors),
            "title": f"{{{latex_text(self.title)}}}",  # whose braces keep the capitals of names
            "journal": self.journal,
            "volume": self.volume,
            "pages": self.page,
            "year": self.year,
        }
        lines = [f"  {name} = {{{value}}},\n" for name, value in fields.items()]
        return f"@article{{{key},\n{''.join(lines)}}}\n"


# fmt: off
ARTICLES = {
    "Atman2002": Article(
        "Atman, A. P. F. and Dickman, R.",
        "Quasistationary distributions for the Domany-Kinzel stochastic cellular automaton",
        "Phys. Rev. E", 66, "046135", 2002),
    "BenAvraham1992": Article(
        "ben-Avraham, D. and Köhler, J.", "Mean-field (n,m)-cluster approximation for lattice models",
        "Phys. Rev. A", 45, "8358", 1992),
    "Binder1981": Article(
        "Binder, K.", "Finite size scaling analysis of Ising model block distribution functions",
        "Z. Phys. B", 43, "119", 1981),
    "Blanes2006": Article(
        "Blanes, S. and Moan, P. C.",
        "Fourth- and sixth-order commutator-free Magnus integrators for linear and non-linear dynamical "
        "systems",
        "Appl. Numer. Math.", 56, "1519", 2006),
    "Bulirsch1964": Article(
        "Bulirsch, R. and Stoer, J.",
        "Fehlerabschätzungen und Extrapolation mit rationalen Funktionen bei Verfahren vom Richardson-Typus",
        "Numer. Math.", 6, "413", 1964),
    "Carlon1999": Article(
        "Carlon, E. and Henkel, M. and Schollwöck, U.",
        "Density matrix renormalization group and reaction-diffusion processes",
        "Eur. Phys. J. B", 12, "99", 1999),
    "Darroch1965": Article(
        "Darroch, J. N. and Seneta, E.",
        "On quasi-stationary distributions in absorbing discrete-time finite Markov chains",
        "J. Appl. Probab.", 2, "88", 1965),
    "DeOliveira2005": Article(
        "de Oliveira, M. M. and Dickman, R.", "How to simulate the quasistationary state",
        "Phys. Rev. E", 71, "016129", 2005),
    "Dickman2002": Article(
        "Dickman, R. and Vidigal, R.",
        "Quasi-stationary distributions for stochastic processes with an absorbing state",
        "J. Phys. A", 35, "1147", 2002),
    "Ferreira2012": Article(
        "Ferreira, S. C. and Castellano, C. and Pastor-Satorras, R.",
        "Epidemic thresholds of the susceptible-infected-susceptible model on networks: A comparison of "
        "numerical and theoretical results",
        "Phys. Rev. E", 86, "041125", 2012),
    "Fisher1972": Article(
        "Fisher, M. E. and Barber, M. N.", "Scaling theory for finite-size effects in the critical region",
        "Phys. Rev. Lett.", 28, "1516", 1972),
    "Gillespie1977": Article(
        "Gillespie, D. T.", "Exact stochastic simulation of coupled chemical reactions",
        "J. Phys. Chem.", 81, "2340", 1977),
    "Grassberger1979": Article(
        "Grassberger, P. and de la Torre, A.",
        "Reggeon field theory (Schlögl's first model) on a lattice: Monte Carlo calculations of critical "
        "behaviour",
        "Ann. Phys.", 122, "373", 1979),
    "Grassmann1985": Article(
        "Grassmann, W. K. and Taksar, M. I. and Heyman, D. P.",
        "Regenerative analysis and steady state distributions for Markov chains",
        "Oper. Res.", 33, "1107", 1985),
    "Hinrichsen2000": Article(
        "Hinrichsen, H.", "Non-equilibrium critical phenomena and phase transitions into absorbing states",
        "Adv. Phys.", 49, "815", 2000),
    "Huber1996": Article(
        "Huber, G. A. and Kim, S.",
        "Weighted-ensemble Brownian dynamics simulations for protein association reactions",
        "Biophys. J.", 70, "97", 1996),
    "Jay2021": Article(
        "Jay, W. I. and Neil, E. T.", "Bayesian model averaging for analysis of lattice field theory results",
        "Phys. Rev. D", 103, "114502", 2021),
    "Kosterlitz1974": Article(
        "Kosterlitz, J. M.", "The critical properties of the two-dimensional xy model",
        "J. Phys. C", 7, "1046", 1974),
    "Vojta2009": Article(
        "Vojta, T. and Farquhar, A. and Mast, J.",
        "Infinite-randomness critical point in the two-dimensional disordered contact process",
        "Phys. Rev. E", 79, "011111", 2009),
    "Wegner1972": Article("Wegner, F. J.", "Corrections to scaling laws", "Phys. Rev. B", 5, "4529", 1972),
    "White1992": Article(
        "White, S. R.", "Density matrix formulation for quantum renormalization groups",
        "Phys. Rev. Lett.", 69, "2863", 1992),
}
# fmt: on
