"""The leader's choices as bit strings, so that they can be counted or ruled out one by one."""

import numpy as np

from bilevel_vnt.errors import UnsupportedError
from bilevel_vnt.formulation.milp import Milp, Row
from bilevel_vnt.formulation.program import Program
from bilevel_vnt.instance.columns import Ints


def open_choices(program: Program, strategy: str) -> Ints:
    """The linking columns that are not fixed. Each must have finitely many values."""
    milp, linking = program.high_point, program.linking
    columns = linking[milp.lower[linking] < milp.upper[linking]]
    countable = milp.integer[columns] & np.isfinite(milp.upper[columns] - milp.lower[columns])
    if not countable.all():
        name = program.variables[columns[~countable][0]].name
        raise UnsupportedError(
            f"strategy {strategy} goes through the leader's choices one by one, so the leader's "
            f"variable {name}, which the follower's constraints use, must be an integer with "
            "bounds; strategies pao-pccg and pao-fa take it as it is"
        )
    return columns


def in_bits(milp: Milp, columns: Ints) -> tuple[Milp, Ints]:
    """Binary columns that spell the given ones: themselves, or new digits for wider integers."""
    binary = milp.binary[columns]
    bits = [columns[binary]]
    for column in columns[~binary]:
        least = milp.lower[column]
        milp, digits = milp.with_columns(int(milp.upper[column] - least).bit_length())
        weights = [1.0, *-(2.0 ** np.arange(len(digits)))]
        milp = milp.with_rows([Row([column, *digits], weights, least, least)])
        bits.append(digits)
    return milp, np.concatenate(bits)
