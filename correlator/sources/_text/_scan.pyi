import numpy as np
from numpy.typing import NDArray

PLAIN: int
REMARK: int
BLANK: int
SEPARATOR: int
END: int

DATA: int
EMPTY: int
COMMENT: int
ODD: int

EXACT: int
ROUNDED: int
TOO_LARGE: int
NOT_PLAIN: int

SKIP: int
FLOAT: int
STAMP: int

def row_cells(text: bytes, at: int, roles: bytes, by_blanks: bool, most: int) -> tuple[list[bytes], int]: ...
def split_rows(
    text: bytes,
    at: int,
    roles: bytes,
    by_blanks: bool,
    last: bool,
    slots: NDArray[np.int32],
    least: int,
    strict: bool,
    most_rows: int,
) -> tuple[NDArray[np.uint8], NDArray[np.int32], NDArray[np.int32]]: ...
def fixed_point(
    text: bytes, spans: NDArray[np.int32], mark: int, decimals: int
) -> tuple[NDArray[np.int64], NDArray[np.uint8]]: ...
def plain_rows(
    text: bytes,
    roles: bytes,
    by_blanks: bool,
    fields: NDArray[np.int32],
    values: NDArray[np.int64],
    most_rows: int,
) -> tuple[NDArray[np.int32], NDArray[np.int32]]: ...
def gather(text: bytes, spans: NDArray[np.int32]) -> tuple[NDArray[np.int64], NDArray[np.uint8]]: ...
