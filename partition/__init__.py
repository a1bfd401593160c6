"""Divide a graph of cells among ranks: parts, halo layers and exchange plans.

A graph is given in compressed rows: the neighbours of cell i are `adjacent[start[i]:start[i + 1]]`,
and every edge is listed from both of its ends.

    part_of = split(start, adjacent, parts=4)
    for part in decompose(start, adjacent, part_of, layers=2):
        ...

Where no process holds the whole graph, each one finds its own part's halo with `surround`.
"""

from partition.halos import Link, Part, decompose, surround
from partition.parts import split, split_lattice

__all__ = ["Link", "Part", "decompose", "split", "split_lattice", "surround"]
