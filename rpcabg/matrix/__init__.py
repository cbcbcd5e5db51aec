"""The column matrix A, and the kernels on frames that several layers share."""

# Solvers from other packages name this type in their annotations.
from rpcabg.matrix.columns import Columns

__all__ = ["Columns"]
