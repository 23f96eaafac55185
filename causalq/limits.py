"""Past these sizes causalq refuses instead of hanging. docs/formats.md lists them for users."""

MODEL_BYTES = 64 * 2**20
VARIABLES = 250_000
EDGES = 2_000_000
STATES = 1_000
NESTING = 100
EXPRESSIONS = 500  # definitions and filters
EXPRESSION_CHARACTERS = 10_000
EXPRESSION_DEPTH = 40  # of brackets, functions and cases within one another
ALIASED_VALUES = 1_000_000  # values that YAML aliases add to a document, in all
TABLE_NUMBERS = 2**24  # in the parameter tables of one model

LISTED_ROWS = 2**20  # of the probability table of an effect
LISTED_HEADS = 50_000
LISTED_NAMES = 3_000_000  # in the heads and tails of one list
LISTED_NUMBERS = 2**22  # in one q representation

WAVES = 20_000
WAVES_WITH_DATA = 200  # a curve's cost grows with their square
POINTS = 200  # of a grid, for one variable
IMPUTATIONS = 1_000
POOLED_QUANTITIES = 3_000  # of an answer over imputations, each of which has a matrix of their covariances
HELD_ROWS = 20_000_000  # of a study that the learner or a cohort needs in memory


# Bound a search by counting work, about one for each node visited, and never time, so that it is repeatable.


class ExhaustedError(Exception):
    """The allowance is spent. Whoever set it catches this."""


class Effort:
    def __init__(self, allowance: float) -> None:
        self.left = allowance

    def spend(self, amount: float) -> None:
        self.left -= amount
        if self.left < 0:
            raise ExhaustedError
