"""How a model's splittings mix its flavours, which decides how quickly it can be worked out."""

from enum import Enum, auto


class Mixing(Enum):
    """A model is of the first of these kinds that fits it.

    The classical engine, the prediction and the likelihood each have a table with their quickest
    method for every kind.
    """

    #: No splitting changes a mass flavour.
    NONE = auto()
    #: Flavours change, but do not interfere.
    INCOHERENT = auto()
    #: Every emission's operator is a multiple of one matrix, or is blind to flavour.
    FACTORIZED = auto()
    #: All operators are diagonal in one gauge basis.
    FIXED_BASIS = auto()
    #: The gauge basis turns with the scale.
    TURNING_BASIS = auto()
