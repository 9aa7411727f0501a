"""The checked solve on a CVXPY problem as it stands, for the tests of its parts."""

from cvxsched.conic.extraction import Extraction
from cvxsched.conic.form import Conic
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Budget, Search
from cvxsched.conic.strategy import general


def region_of(problem):
    return Region(problem if isinstance(problem, Conic) else Extraction(problem).conic)


def first_attempt(problem, accuracy=None):
    return Search(region_of(problem), general(), accuracy).run(lambda _: False, Budget(attempts=1))
