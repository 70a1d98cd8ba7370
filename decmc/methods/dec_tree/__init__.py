"""dec-tree: the model of `als`, fitted as a job on the tree.

Other packages use only the names here: the method, its job, and the format of its messages.
"""

from decmc.methods.dec_tree import layout
from decmc.methods.dec_tree.blocks import first_factors
from decmc.methods.dec_tree.estimate import factors, offered
from decmc.methods.dec_tree.job import Fit
from decmc.methods.dec_tree.method import DecTree
from decmc.methods.dec_tree.tables import from_grid

__all__ = ["DecTree", "Fit", "factors", "first_factors", "from_grid", "layout", "offered"]
